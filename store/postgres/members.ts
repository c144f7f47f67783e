/**
 * Who is alive, and who owns which queue. Leases run on the server's clock. They only decide when a queue may be taken:
 * it is the epoch that keeps two owners apart. Each routine gets `session`, `lease` and the session's `cells`.
 */
import type { CellStatus, Grant } from "../session.ts";
import { arrayOf, listOf, Routine, SYNC } from "./routine.ts";
import { QUEUES } from "./schema.ts";
import { signal } from "./signals.ts";
import { addUsage, usageOf } from "./usage.ts";

const DECLARE = `DECLARE me uuid := args->>'session'; joined integer[] := ${arrayOf("cells", "integer")};`;

const RENEW = `INSERT INTO sessions (id, cells, expires)
  VALUES (me, joined, clock_timestamp() + (args->>'lease')::float8 * interval '1 millisecond')
  ON CONFLICT (id) DO UPDATE SET cells = excluded.cells, expires = excluded.expires;`;

const LIVE = "sessions WHERE expires > clock_timestamp()";

/** A condition on a row of `queues`. An owner whose `leave` got lost shows that it has left with its next renewal. */
const IS_FREE = `NOT EXISTS (SELECT FROM ${LIVE} AND sessions.id = owner AND queues.id / ${QUEUES} = ANY (cells))`;

const queuesOf = (cell: string): string =>
  `queues WHERE queues.id >= ${cell} * ${QUEUES} AND queues.id < (${cell} + 1) * ${QUEUES}`;

/** Removes what dead sessions have left. Their counters move to the row of the caller. */
const SWEEP = `
  DELETE FROM sessions WHERE id = ANY (ARRAY(
    SELECT id FROM sessions WHERE expires < now() - interval '10 minutes' FOR UPDATE SKIP LOCKED));
  DELETE FROM commits WHERE session = ANY (ARRAY(
    SELECT session FROM commits WHERE time < now() - interval '30 days' FOR UPDATE SKIP LOCKED));
  DELETE FROM replies WHERE NOT EXISTS (SELECT FROM sessions WHERE id = session);
  WITH gone AS (
    DELETE FROM usage WHERE cell = made AND session = ANY (ARRAY(
      SELECT session FROM usage WHERE cell = made AND NOT EXISTS (SELECT FROM ${LIVE} AND id = session)
      FOR UPDATE SKIP LOCKED))
    RETURNING cell, events, timers, bytes, dead_letters)
  ${addUsage("SELECT * FROM gone")}`;

/** Takes `name`, and returns the cell's number. */
export const JOIN: Routine<number> = new Routine(
  "join",
  `${DECLARE} made integer;
  BEGIN
    ${SYNC}
    IF NOT EXISTS (SELECT FROM cells WHERE name = args->>'name') THEN
      WITH added AS (INSERT INTO cells (name) VALUES (args->>'name') ON CONFLICT DO NOTHING RETURNING id)
      INSERT INTO queues (id) SELECT id * ${QUEUES} + n FROM added, generate_series(0, ${QUEUES - 1}) n;
    END IF;
    SELECT id INTO made FROM cells WHERE name = args->>'name';
    joined := joined || made;
    ${RENEW}
    ${SWEEP}
    ${signal(`SELECT id FROM ${LIVE} AND made = ANY (cells)`)}
    RETURN to_json(made);
  END`,
);

/** Takes the cells that are `left`. With `closing` it ends the session, and with `settled` it forgets its commits. */
export const LEAVE: Routine<null> = new Routine(
  "leave",
  `${DECLARE} gone integer[] := ${arrayOf("left", "integer")};
  BEGIN
    IF (args->'settled')::boolean THEN
      DELETE FROM commits WHERE session = me;
    END IF;
    UPDATE queues SET owner = NULL WHERE id = ANY (ARRAY(
      SELECT id FROM queues WHERE owner = me AND id / ${QUEUES} = ANY (gone) ORDER BY id FOR UPDATE));
    IF (args->'closing')::boolean THEN
      DELETE FROM sessions WHERE id = me;
      DELETE FROM replies WHERE session = me;
    ELSE
      ${RENEW}
    END IF;
    ${signal(`SELECT id FROM ${LIVE} AND cells && gone`)}
    RETURN NULL;
  END`,
);

/** A poll as JSON has it. */
interface Polled {
  readonly cells: ReadonlyArray<Omit<CellStatus, "nextDue"> & { readonly nextDue: number | null }>;
  readonly replies: ReadonlyArray<{ readonly serial: number; readonly data: string }>;
}

/** The status of each cell that is `joined`, for the session whose serial is `mine`. */
const STATUSES = `SELECT its.cell,
  (SELECT count(*) + 1 FROM ${LIVE} AND its.cell = ANY (cells) AND id <> me) AS members,
  (SELECT count(*) FROM ${LIVE} AND its.cell = ANY (cells) AND serial < mine) AS rank,
  ${listOf(`SELECT id AS queue, epoch FROM ${queuesOf("its.cell")} AND owner = me ORDER BY id`)} AS owned,
  ARRAY(SELECT id FROM ${queuesOf("its.cell")} AND owner IS DISTINCT FROM me AND ${IS_FREE} ORDER BY id) AS free,
  (SELECT min(least(
      (SELECT due FROM timers WHERE queue = queues.id ORDER BY due LIMIT 1),
      (SELECT due FROM events WHERE queue = queues.id AND parked ORDER BY due LIMIT 1)))
    FROM ${queuesOf("its.cell")} AND owner = me) AS "nextDue",
  ${usageOf("its.cell")} AS usage
FROM unnest(joined) its (cell)`;

/** Takes the serials of the replies that were `received`. They stay until then, since an answer may get lost. */
export const POLL: Routine<Polled> = new Routine(
  "poll",
  `${DECLARE} mine bigint;
  BEGIN
    -- A renewal that a crash undoes only frees the queues sooner.
    SET LOCAL synchronous_commit = off;
    ${RENEW}
    SELECT serial INTO mine FROM sessions WHERE id = me;
    DELETE FROM replies WHERE session = me AND serial = ANY (${arrayOf("received", "bigint")});
    RETURN json_build_object(
      'replies', ${listOf("SELECT serial, data FROM replies WHERE session = me ORDER BY serial")},
      'cells', ${listOf(STATUSES)});
  END`,
);

/** The grant for each queue that is about to be `taken`. */
const GRANTS = `SELECT id AS queue, epoch + 1 AS epoch, NOT released AS abandoned,
  greatest(0, (SELECT seq FROM events WHERE queue = id ORDER BY seq DESC LIMIT 1),
    (SELECT seq FROM outbox WHERE queue = id ORDER BY seq DESC LIMIT 1)) AS "lastSeq",
  (SELECT count(*) FROM events WHERE queue = id AND parked) AS parked
FROM queues WHERE id = ANY (taken) ORDER BY id`;

/** Takes `queues`. The lock waits for a commit of the owner before, so that what is read next includes it. */
export const ACQUIRE: Routine<ReadonlyArray<Grant>> = new Routine(
  "acquire",
  `${DECLARE} wanted integer[] := ${arrayOf("queues", "integer")}; taken integer[]; grants json;
  BEGIN
    ${SYNC}
    ${RENEW}
    PERFORM FROM queues WHERE id = ANY (wanted) ORDER BY id FOR UPDATE;
    taken := ARRAY(SELECT id FROM queues WHERE id = ANY (wanted) AND (owner = me OR ${IS_FREE}));
    grants := ${listOf(GRANTS)};
    UPDATE queues SET epoch = epoch + 1, owner = me, released = false WHERE id = ANY (taken);
    RETURN grants;
  END`,
);

/** Takes `leases`. */
export const RELEASE: Routine<null> = new Routine(
  "release",
  `${DECLARE} lease record;
  BEGIN
    FOR lease IN SELECT * FROM jsonb_to_recordset(args->'leases') AS (queue integer, epoch bigint) ORDER BY queue LOOP
      UPDATE queues SET owner = NULL, released = true WHERE id = lease.queue AND epoch = lease.epoch AND owner = me;
    END LOOP;
    ${signal(`SELECT id FROM ${LIVE} AND cells && joined`)}
    RETURN NULL;
  END`,
);
