/** Who is alive, and who works on which cell. A transaction locks its session, and then cells in the order of names. */
import { IS_TIMED } from "../event_states.ts";
import { type Joined, MISFIT_PAUSE, type Poll } from "../session.ts";
import { PROMOTE, RELEASE_ALL } from "./queue.ts";
import { arrayOf, listOf, Routine, Subroutine, SYNC } from "./routine.ts";
import { CHANNEL } from "./signals.ts";

/** An expression for the end of the lease that `args` asks for. Leases run on the server's clock. */
export const EXPIRES = "clock_timestamp() + (args->'lease')::float8 * interval '1 millisecond'";

const RENEW = `INSERT INTO sessions (id, expires) VALUES (me, ${EXPIRES})
  ON CONFLICT (id) DO UPDATE SET expires = excluded.expires;`;

/**
 * Tells a cell's workers, but for one, to commit. With `idle` it wakes only two that have room, in case one has died.
 * Each of those wakes more if it leaves work behind.
 */
export const SIGNAL: Subroutine = new Subroutine(
  "signal",
  "(c integer, me bigint, idle boolean) RETURNS void",
  `DECLARE woken uuid;
  BEGIN
    FOR woken IN UPDATE workers SET is_signalled = true, is_idle = false WHERE id = ANY (ARRAY(
      SELECT id FROM workers WHERE cell = c AND id IS DISTINCT FROM me AND (is_idle OR NOT idle)
      LIMIT CASE WHEN idle THEN 2 END)) RETURNING session
    LOOP
      PERFORM pg_notify('${CHANNEL}' || woken, '');
    END LOOP;
  END`,
);

/** Locks a cell and returns its row. One that is new is made, and all workers' sessions hear of it. */
export const LOCK_CELL: Subroutine = new Subroutine(
  "lock_cell",
  "(wanted text, OUT locked cells)",
  `BEGIN
    SELECT * INTO locked FROM cells WHERE name = wanted FOR NO KEY UPDATE;
    IF FOUND THEN RETURN; END IF;
    INSERT INTO cells (name) VALUES (wanted) ON CONFLICT (name) DO UPDATE SET name = wanted RETURNING * INTO locked;
    PERFORM pg_notify('${CHANNEL}' || id, '') FROM sessions WHERE expires > now();
  END`,
);

/** A `CellStatus`, for a worker that has seen a certain `keying`. */
export const STATUS: Subroutine = new Subroutine(
  "status",
  "(it cells, seen integer) RETURNS json",
  `BEGIN RETURN (
    SELECT json_build_object(
      'counts', (SELECT coalesce(json_object_agg(counter, json_build_object('events', events, 'bytes', bytes)), '{}')
        FROM counts WHERE cell = it.id AND events > 0),
      'nextDue', least((SELECT due FROM events WHERE cell + 0 = it.id AND ${IS_TIMED} ORDER BY due LIMIT 1),
        CASE WHEN (SELECT true FROM events WHERE cell + 0 = it.id AND state = 'limited' ORDER BY bucket LIMIT 1)
          THEN (SELECT until FROM permits WHERE cell = it.id AND until IS NOT NULL ORDER BY until LIMIT 1) END),
      'isPaused', it.is_paused,
      'oldest', least(
        (SELECT time FROM events WHERE cell + 0 = it.id AND state = 'waiting' ORDER BY priority DESC, turn LIMIT 1),
        (SELECT time FROM events WHERE cell + 0 = it.id AND state = 'retrying' ORDER BY place LIMIT 1)),
      'workers', count(*), 'youngest', coalesce(max(id) FILTER (WHERE key_code IS NOT NULL), 0),
      'keyCode', (array_agg(key_code ORDER BY id DESC) FILTER (WHERE key_code IS NOT NULL))[1], 'holder', it.holder, 'joins', it.joins,
      'keying', it.keying, 'witness', CASE WHEN seen IS DISTINCT FROM it.keying THEN it.witness END)
    FROM workers WHERE cell = it.id);
  END`,
);

/** Ends the workers of a session, or one of them, and gives back what they had. `deaths` counts against their events. */
export const REMOVE_WORKERS: Subroutine = new Subroutine(
  "remove_workers",
  "(gone uuid, worker bigint, deaths integer) RETURNS void",
  `DECLARE it record; locked cells; clock bigint := 1000 * extract(epoch FROM clock_timestamp());
  BEGIN
    FOR it IN SELECT workers.id, name FROM workers JOIN cells ON cells.id = cell
      WHERE session = gone AND workers.id = coalesce(worker, workers.id) ORDER BY name
    LOOP
      locked := ${LOCK_CELL}(it.name);
      DELETE FROM workers WHERE id = it.id;
      PERFORM ${PROMOTE}(locked.id, ${RELEASE_ALL}(locked.id, it.id, deaths, '{}'), locked.last, clock);
      UPDATE outbox SET owner = NULL WHERE cell + 0 = locked.id AND owner = it.id;
      UPDATE cells SET holder = NULL WHERE id = locked.id AND holder = it.id;
      PERFORM ${SIGNAL}(locked.id, NULL, false);
    END LOOP;
  END`,
);

const sampleOf = (state: string, order: string): string =>
  `(SELECT key, keyed_by AS "keyedBy", data FROM events WHERE cell + 0 = locked.id AND state = '${state}' AND size < 16384
    ORDER BY ${order} LIMIT 64)`;

/** Takes `cell`. A session's row stays for 30 days, so that a commit which the network has held back is known. */
export const JOIN: Routine<Joined> = new Routine(
  "join",
  `DECLARE me uuid := args->>'session'; locked cells; worker bigint;
  BEGIN
    ${SYNC}
    ${RENEW}
    DELETE FROM sessions WHERE id = ANY (ARRAY(SELECT id FROM sessions WHERE expires < now() - interval '30 days'
      AND NOT EXISTS (SELECT FROM workers WHERE session = sessions.id) FOR UPDATE SKIP LOCKED));
    DELETE FROM replies WHERE NOT EXISTS (SELECT FROM sessions WHERE id = session AND expires > now() - interval '1 day');
    locked := ${LOCK_CELL}(args->>'cell');
    -- One of this session is left from a start that has failed.
    PERFORM ${REMOVE_WORKERS}(me, id, 0) FROM workers WHERE cell = locked.id AND session = me;
    INSERT INTO workers (cell, session) VALUES (locked.id, me) RETURNING id INTO worker;
    UPDATE cells SET joins = joins + 1 WHERE id = locked.id RETURNING * INTO locked;
    PERFORM ${SIGNAL}(locked.id, worker, false);
    UPDATE events SET due = 0 WHERE cell + 0 = locked.id AND ${IS_TIMED} AND state || '' = 'suspended' AND error IS NOT NULL
      AND due <= (1000 * extract(epoch FROM clock_timestamp()))::bigint + ${MISFIT_PAUSE};
    RETURN json_build_object('worker', worker, 'subscribers', locked.subscribers, 'status', ${STATUS}(locked, NULL),
      'sample', ${
    listOf(
      `${sampleOf("running", "place")} UNION ALL ${sampleOf("retrying", "place")} UNION ALL ${
        sampleOf("blocked", "key, place")
      }`,
    )
  });
  END`,
);

/** Takes `worker`, or without one ends all. With `forget` it removes the session. */
export const LEAVE: Routine<null> = new Routine(
  "leave",
  `DECLARE me uuid := args->>'session';
  BEGIN
    PERFORM FROM sessions WHERE id = me FOR UPDATE;
    PERFORM ${REMOVE_WORKERS}(me, (args->'worker')::bigint, 0);
    IF (args->'forget')::boolean THEN
      DELETE FROM sessions WHERE id = me;
    END IF;
    RETURN NULL;
  END`,
);

/** Whether a worker was idle at its last commit, and nothing has come for it since. */
export const IS_UNDISTURBED = `is_idle AND NOT is_signalled AND NOT is_stale
  AND (SELECT true FROM inbox WHERE cell = (SELECT cells.name FROM cells WHERE cells.id = workers.cell) LIMIT 1) IS NULL`;

/**
 * Takes `reservations`. Whatever concerns an idle worker signals it, and so locks its row: the cell need not be locked. The
 * keys are appended, so a call that the network has held back takes none away. As in `COMMIT`, they need not be on disk.
 */
export const RESERVE: Routine<ReadonlyArray<number>> = new Routine(
  "reserve",
  `DECLARE it record; granted bigint[] := '{}';
  BEGIN
    SET LOCAL synchronous_commit = off;
    FOR it IN SELECT * FROM jsonb_to_recordset(args->'reservations') AS (worker bigint, keys text[]) LOOP
      UPDATE workers SET reserved = reserved || it.keys WHERE id = (
        SELECT id FROM workers WHERE id = it.worker AND ${IS_UNDISTURBED} FOR UPDATE SKIP LOCKED);
      IF FOUND THEN granted := granted || it.worker; END IF;
    END LOOP;
    RETURN array_to_json(granted);
  END`,
);

/** Takes a `PollRequest`. */
export const POLL: Routine<Poll> = new Routine(
  "poll",
  `DECLARE me uuid := args->>'session'; expired uuid;
  BEGIN
    -- What a crash undoes of this is done again.
    SET LOCAL synchronous_commit = off;
    ${RENEW}
    DELETE FROM replies WHERE session = me AND serial = ANY (${arrayOf("args->'received'", "bigint")});

    -- After a restart of the server, every lease has run out, and the others need time to come back.
    IF (args->'mayEvict')::boolean AND pg_postmaster_start_time() + (${EXPIRES} - clock_timestamp()) < clock_timestamp() THEN
      SELECT id INTO expired FROM sessions WHERE expires < clock_timestamp()
        AND EXISTS (SELECT FROM workers WHERE session = sessions.id) LIMIT 1 FOR UPDATE SKIP LOCKED;
      IF FOUND THEN
        PERFORM ${REMOVE_WORKERS}(expired, NULL, 1);
        -- One at a time keeps the order of the locks, so this asks for another poll.
        PERFORM pg_notify('${CHANNEL}' || me, '');
      END IF;
    END IF;

    RETURN json_build_object(
      'signalled', ARRAY(SELECT id FROM workers WHERE session = me AND (is_signalled OR (
        SELECT true FROM inbox WHERE cell = (SELECT name FROM cells WHERE id = workers.cell) LIMIT 1))),
      'replies', ${listOf("SELECT serial, data FROM replies WHERE session = me ORDER BY serial")},
      'peers', ARRAY(SELECT id FROM sessions WHERE id <> me AND expires > now()),
      'cells', CASE WHEN (SELECT count(*) FROM cells) > (args->'knownCells')::integer THEN ARRAY(SELECT name FROM cells) END);
  END`,
);
