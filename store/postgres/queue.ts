/**
 * The transitions of one cell's events, which `../event_states.ts` lists. The caller holds the cell's lock. `c` is the
 * cell's number, and `me` the worker's. `touched` gathers the keys that may have lost their head.
 *
 * A statement that picks rows by `serial` tests `cell` and `state || ''`, and any other `cell + 0`: see `schema.ts`.
 * None joins a list to the table, since a plan for an empty table would begin with all of its rows.
 */
import { IS_HEAD, IS_TIMED, IS_UNBEGUN, IS_UNKEYED_TIMER, QUEUED } from "../event_states.ts";
import { PAGE } from "../session.ts";
import { arrayOf, Subroutine, within } from "./routine.ts";
import { removeHistories } from "./schema.ts";

const serialsIn = (list: string): string => `ARRAY(SELECT serial FROM jsonb_to_recordset(${list}) AS (serial bigint))`;

/** An expression for how many entries the history of a row has. */
export const ENTRIES =
  "coalesce((SELECT part FROM history WHERE cell = c AND run = serial AND part > 0 ORDER BY part DESC LIMIT 1), 0)";

const pageOf = (picked: string, order: string): string =>
  `ARRAY(SELECT serial FROM (${
    within(PAGE.bytes, `SELECT serial, size FROM events WHERE ${picked} ORDER BY ${order} LIMIT ${PAGE.rows}`)
  }) page)`;

/** Gives a head to each key that has lost its own. One that has had no turn yet goes to the back of the line. */
export const PROMOTE: Subroutine = new Subroutine(
  "promote",
  "(c integer, touched text[], last bigint, now bigint) RETURNS void",
  `DECLARE firsts bigint[];
  BEGIN
    PERFORM FROM events WHERE cell + 0 = c AND state = 'blocked' ORDER BY key, place LIMIT 1;
    IF NOT FOUND THEN RETURN; END IF;
    firsts := ARRAY(
      SELECT first.serial FROM (SELECT DISTINCT unnest(touched) COLLATE "C") keys (lane), LATERAL (
        SELECT serial FROM events WHERE cell + 0 = c AND key = lane AND state = 'blocked' ORDER BY place LIMIT 1) first
      WHERE (SELECT true FROM events WHERE cell + 0 = c AND key = lane AND ${IS_HEAD} LIMIT 1) IS NULL);
    IF firsts = '{}' THEN RETURN; END IF;
    UPDATE events SET state = CASE WHEN failures > 0 AND due > now THEN 'retrying' ELSE 'waiting' END,
      turn = coalesce(turn, last)
    WHERE cell = c AND serial = ANY (firsts);
  END`,
);

/** Takes a worker's claims from it, but for some. `deaths` is added to their `starts`. Returns their keys. */
export const RELEASE_ALL: Subroutine = new Subroutine(
  "release_all",
  "(c integer, me bigint, deaths integer, kept bigint[]) RETURNS text[]",
  `DECLARE touched text[];
  BEGIN
    WITH released AS (
      UPDATE events SET state = ${QUEUED}, owner = NULL, starts = starts + deaths
      WHERE cell + 0 = c AND state = 'running' AND owner = me AND serial <> ALL (kept) RETURNING key)
    SELECT array_agg(key) INTO touched FROM released;
    RETURN touched;
  END`,
);

/** See `Work.reclaim`. Returns the serials that the worker has now. Whoever loses one by it becomes stale. */
export const RECLAIM: Subroutine = new Subroutine(
  "reclaim",
  "(c integer, me bigint, claims jsonb) RETURNS bigint[]",
  `DECLARE claim record; loser bigint; kept bigint[] := '{}';
  BEGIN
    FOR claim IN SELECT * FROM jsonb_to_recordset(claims) AS (serial bigint, starts integer, failures integer, entries integer) LOOP
      SELECT owner INTO loser FROM events WHERE cell = c AND serial = claim.serial AND failures = claim.failures
        AND (state || '' IN ('waiting', 'blocked') OR (state || '' = 'running' AND (owner = me OR starts > claim.starts)))
        AND (claim.entries IS NULL OR claim.entries = ${ENTRIES});
      CONTINUE WHEN NOT FOUND;
      UPDATE workers SET is_stale = true WHERE id = loser AND id <> me;
      UPDATE events SET state = 'running', owner = me, starts = claim.starts WHERE cell = c AND serial = claim.serial;
      kept := kept || claim.serial;
    END LOOP;
    RETURN kept;
  END`,
);

const NEXT_TURNS =
  "SELECT c, serial FROM jsonb_to_recordset(work->'setbacks') AS (serial bigint, state text) WHERE state = 'scheduled'";

/** Stores the ends of attempts, and what the worker gives back or cancels. */
export const SETTLE: Subroutine = new Subroutine(
  "settle",
  "(c integer, me bigint, work jsonb, is_youngest boolean, now bigint, INOUT last bigint, OUT touched text[])",
  `DECLARE serials bigint[] := ${arrayOf("work->'done'", "bigint")}; answered bigint[];
    versions int4range := int4range(CASE WHEN is_youngest THEN 0 ELSE 1 END, (work->'version')::integer, '[]');
  BEGIN
    IF work->'history' <> '[]' THEN
      INSERT INTO history (cell, run, part, data)
      SELECT c, * FROM jsonb_to_recordset(work->'history') AS (run bigint, part integer, data text);
    END IF;

    IF serials <> '{}' THEN
      WITH removed AS (DELETE FROM events WHERE cell = c AND serial = ANY (serials) AND NOT is_claimed RETURNING key)
      SELECT array_agg(key) INTO touched FROM removed;
      IF coalesce(cardinality(touched), 0) < cardinality(serials) THEN
        answered := ${serialsIn("work->'results'")};
        WITH kept AS (
          UPDATE events SET state = 'done', ended = now, owner = NULL, size = 0, (result, error, data) = (
            SELECT it->>'result', it->>'error', coalesce(it->>'data', data)
            FROM (SELECT work->'results'->(array_position(answered, serial) - 1)) found (it))
          WHERE cell = c AND serial = ANY (serials) RETURNING key)
        SELECT touched || array_agg(key) INTO touched FROM kept;
      END IF;
    END IF;

    IF work->'setbacks' <> '[]' THEN
      serials := ${serialsIn("work->'setbacks'")};
      WITH changed AS (
        UPDATE events SET starts = 0, owner = NULL, (state, failures, due, mail, version, error, id, data, ended, place, name) = (
          SELECT it.state, it.failures, CASE WHEN events.mail > it.mail THEN 0 ELSE it.due END,
            CASE WHEN it.state = 'scheduled' THEN 0 ELSE events.mail END, it.version,
            coalesce(it.error, CASE WHEN it.state <> 'suspended' THEN events.error END), coalesce(events.id, it.id),
            coalesce(it.data, events.data), CASE WHEN it.state = 'dead' THEN now END,
            CASE WHEN it.state = 'dead' THEN last + n ELSE place END, CASE WHEN it.state <> 'dead' THEN name END
          FROM array_position(serials, serial) n, jsonb_to_record(work->'setbacks'->(n - 1))
            AS it (state text, failures integer, due bigint, mail integer, version integer, error text, id text, data text))
        WHERE cell = c AND serial = ANY (serials) RETURNING key)
      SELECT touched || array_agg(key) INTO touched FROM changed;
      last := last + jsonb_array_length(work->'setbacks');
      -- The next turn of a series is a run of its own.
      IF work ? 'history' THEN
        ${removeHistories(NEXT_TURNS)}
      END IF;
    END IF;

    IF work->'release' <> '[]' THEN
      WITH released AS (
        UPDATE events SET state = ${QUEUED}, owner = NULL
        WHERE cell = c AND serial = ANY (${arrayOf("work->'release'", "bigint")}) AND owner = me RETURNING key)
      SELECT touched || array_agg(key) INTO touched FROM released;
    END IF;

    IF work->'cancel' <> '[]' THEN
      WITH cancelled AS (
        DELETE FROM events WHERE cell = c AND serial = ANY (ARRAY(
          SELECT named.serial FROM jsonb_to_recordset(work->'cancel') AS it (key text, name text), LATERAL (
            SELECT serial FROM events WHERE cell + 0 = c AND name = it.name AND coalesce(key, '') = coalesce(it.key, '')
              AND coalesce(owner, me) = me OFFSET 0) named))
        RETURNING key)
      SELECT touched || array_agg(key) INTO touched FROM cancelled;
    END IF;

    -- An old worker need not look through all that are deferred: the first stands for the rest.
    IF (work->'fetch'->'rows')::integer > 0 AND versions @>
      (SELECT version FROM events WHERE cell + 0 = c AND state = 'deferred' ORDER BY place LIMIT 1)
    THEN
      WITH resumed AS (
        UPDATE events SET state = ${QUEUED} WHERE cell = c AND serial = ANY (ARRAY(
          SELECT serial FROM events WHERE cell + 0 = c AND state = 'deferred' AND versions @> version
          ORDER BY place LIMIT ${PAGE.rows}))
        RETURNING key)
      SELECT touched || array_agg(key) INTO touched FROM resumed;
    END IF;
  END`,
);

/** Gives events their keys, and takes the heads of those keys back, for `promote` to choose again. */
export const SET_KEYS: Subroutine = new Subroutine(
  "set_keys",
  "(c integer, me bigint, keys jsonb, is_rekeying boolean, now bigint, OUT touched text[])",
  `DECLARE
    serials bigint[] := ${serialsIn("keys")};
    given text[] := ARRAY(SELECT key FROM jsonb_to_recordset(keys) AS (key text));
    changed text[]; heads bigint[];
  BEGIN
    IF is_rekeying THEN
      touched := ARRAY(SELECT key FROM events WHERE cell = c AND serial = ANY (serials));
    END IF;
    WITH keyed AS (
      UPDATE events SET keyed_by = me, turn = coalesce(turn, place), (key, state) = (
        SELECT it, CASE WHEN state IN ('scheduled', 'running') THEN state WHEN it IS NOT NULL THEN 'blocked'
          WHEN failures > 0 AND due > now THEN 'retrying' ELSE 'waiting' END
        FROM (SELECT given[array_position(serials, serial)] OFFSET 0) found (it))
      WHERE cell = c AND serial = ANY (serials) 
        AND (state || '' = 'new' OR (${IS_UNKEYED_TIMER}) OR (is_rekeying AND state NOT IN ('done', 'dead')))
      RETURNING key)
    SELECT array_agg(DISTINCT key) INTO changed FROM keyed;
    heads := ARRAY(SELECT serial FROM unnest(changed) lanes (lane), LATERAL (
      SELECT serial FROM events WHERE cell + 0 = c AND key = lane AND ${IS_HEAD} AND state <> 'running' OFFSET 0) found);
    IF heads <> '{}' THEN
      UPDATE events SET state = 'blocked' WHERE cell = c AND serial = ANY (heads);
    END IF;
    touched := touched || changed;
  END`,
);

/** Makes way for the events that have `replaces` or `repeat`. `changed` are the places of those that have changed a series. */
export const SUPERSEDE: Subroutine = new Subroutine(
  "supersede",
  "(c integer, given jsonb, OUT touched text[], OUT changed integer[])",
  `DECLARE it record; named bigint[];
  BEGIN
    FOR it IN SELECT * FROM ROWS FROM (jsonb_to_recordset(given) AS (
      id text, replaces boolean, repeat text, due bigint, priority integer, size integer, data text)) WITH ORDINALITY listed
      WHERE replaces OR repeat IS NOT NULL
    LOOP
      named := ARRAY(SELECT serial FROM events WHERE cell + 0 = c AND id = it.id AND is_claimed);
      WITH removed AS (
        DELETE FROM events WHERE cell = c AND serial = ANY (named)
          AND CASE WHEN it.repeat IS NULL THEN ${IS_UNBEGUN} AND ${ENTRIES} = 0 ELSE state = 'done' END RETURNING key)
      SELECT touched || array_agg(key) INTO touched FROM removed;
      CONTINUE WHEN it.repeat IS NULL;
      UPDATE events SET due = CASE WHEN state = 'scheduled' AND repeat <> it.repeat THEN it.due ELSE due END,
        keyed_by = CASE WHEN state <> 'scheduled' THEN keyed_by END,
        repeat = it.repeat, priority = coalesce(it.priority, 0), size = it.size, data = it.data
      WHERE cell = c AND serial = ANY (named) AND repeat IS NOT NULL;
      IF FOUND THEN changed := changed || it.ordinality; END IF;
    END LOOP;
  END`,
);

/** Queues a page of the events that are due, in order. With `is_behind`, more are left. */
export const STAGE: Subroutine = new Subroutine(
  "stage",
  "(c integer, now bigint, INOUT last bigint, OUT touched text[], OUT is_behind boolean)",
  `DECLARE serials bigint[] := ARRAY(
    SELECT serial FROM events WHERE cell + 0 = c AND ${IS_TIMED} AND due <= now
    ORDER BY due, place LIMIT ${PAGE.rows + 1});
  BEGIN
    is_behind := cardinality(serials) > ${PAGE.rows};
    IF serials = '{}' THEN RETURN; END IF;
    WITH staged AS (
      UPDATE events SET created = coalesce(created, time), turn = last + array_position(serials, serial),
        place = CASE WHEN state = 'scheduled' THEN last + array_position(serials, serial) ELSE place END,
        time = CASE WHEN state = 'scheduled' THEN greatest(time, due) ELSE time END,
        state = CASE WHEN keyed_by IS NULL THEN 'new' ELSE ${QUEUED} END
      WHERE cell = c AND serial = ANY (serials[:${PAGE.rows}]) RETURNING key)
    SELECT array_agg(key) INTO touched FROM staged;
    last := last + cardinality(serials);
  END`,
);

/** Claims the heads that are next, and fills the rest of the limit evenly with the events behind them. */
export const CLAIM: Subroutine = new Subroutine(
  "claim",
  `(c integer, me bigint, most integer, most_bytes bigint, barrier bigint, reserved text[], only_heads boolean,
    OUT serials bigint[], OUT bytes bigint)`,
  `DECLARE keys text[]; sizes integer[]; share integer;
  BEGIN
    SELECT array_agg(serial), array_agg(size), array_agg(key) FILTER (WHERE key IS NOT NULL) INTO serials, sizes, keys
    FROM (SELECT serial, size, key FROM events
      WHERE cell + 0 = c AND state = 'waiting' AND place < barrier AND (key IS NULL OR key <> ALL (reserved))
      ORDER BY priority DESC, turn, place LIMIT most) heads;
    IF serials IS NULL THEN
      SELECT '{}', 0 INTO serials, bytes;
      RETURN;
    END IF;
    share := (most - cardinality(serials)) / cardinality(keys);
    IF share > 0 AND NOT only_heads THEN
      SELECT serials || array_agg(serial), sizes || array_agg(size) INTO serials, sizes
      FROM unnest(keys) lanes (lane), LATERAL (SELECT serial, size FROM events
        WHERE cell + 0 = c AND key = lane AND state = 'blocked' AND place < barrier ORDER BY place LIMIT share) behind;
    END IF;
    SELECT array_agg(serial), sum(size) INTO serials, bytes
    FROM (${within("most_bytes", "SELECT * FROM unnest(serials, sizes) found (serial, size)")}) fitting;
    UPDATE events SET state = 'running', owner = me, turn = coalesce(turn, place) WHERE cell = c AND serial = ANY (serials);
  END`,
);

/**
 * Adds events, whose serials follow `last`. `keyer` has worked out their keys, and takes up to `room` of them at once.
 * With `is_behind`, timers are still due, and the events are scheduled behind them.
 */
export const ADD: Subroutine = new Subroutine(
  "add",
  `(c integer, given jsonb, keyer bigint, room integer, reserved text[], is_behind boolean, expired bigint, now bigint,
    last bigint, OUT admissions text[], OUT bypassed text[])`,
  `DECLARE
    total integer := jsonb_array_length(given);
    is_empty boolean := NOT EXISTS (SELECT FROM counts WHERE cell = c AND counter IN ('queued', 'retrying', 'suspended') AND events > 0);
    is_running boolean;
  BEGIN
    -- While a worker keeps up, it takes all. That is the same as below, at a third of the cost.
    IF is_empty AND keyer IS NOT NULL AND total <= room AND reserved = '{}' AND NOT is_behind
      AND NOT given @? '$[*] ? (exists(@.id) || exists(@.due) || exists(@.priority) || exists(@.death))'
    THEN
      CASE jsonb_array_length(jsonb_path_query_array(given, '$[*].mayBypass ? (@ == true)'))
      WHEN total THEN
        admissions := array_fill('bypassed'::text, ARRAY[total]);
        bypassed := ${arrayOf("jsonb_path_query_array(given, '$[*].key ? (@ != null)')", "text")};
        RETURN;
      WHEN 0 THEN
        INSERT INTO events (serial, cell, state, key, keyed_by, place, turn, owner, size, time, data)
        SELECT last + n, c, 'running', key, keyer, last + n, last + n, keyer, size, now, data
        FROM ROWS FROM (jsonb_to_recordset(given) AS (key text, size integer, data text)) WITH ORDINALITY it (key, size, data, n);
        admissions := array_fill('claimed'::text, ARRAY[total]);
        RETURN;
      ELSE
      END CASE;
    END IF;

    is_running := keyer IS NOT NULL AND NOT is_empty AND
      (SELECT true FROM events WHERE cell + 0 = c AND state = 'running' ORDER BY place LIMIT 1) IS NOT NULL;
    WITH listed AS (
      SELECT n, CASE WHEN keyer IS DISTINCT FROM 0 THEN key END COLLATE "C" AS key, id COLLATE "C", name, size, due, priority,
        repeat, parent, data, death, "mayBypass" IS TRUE AS may_bypass
      FROM ROWS FROM (jsonb_to_recordset(given) AS (
        key text, id text, name text, size integer, due bigint, priority integer, repeat text, parent jsonb, data text, death jsonb,
        "mayBypass" boolean))
        WITH ORDINALITY it (key, id, name, size, due, priority, repeat, parent, data, death, "mayBypass", n)
    ), repeats AS (
      SELECT n FROM (SELECT n, id, min(n) OVER (PARTITION BY id) AS first FROM listed WHERE id IS NOT NULL) named
      WHERE n > first OR (SELECT true FROM events WHERE cell + 0 = c AND id = named.id AND is_claimed
        AND (state <> 'done' OR ended > expired) LIMIT 1)
    ), sorted AS (
      SELECT *, CASE WHEN n IN (SELECT n FROM repeats) THEN 'repeat' WHEN death IS NOT NULL THEN 'dead'
        WHEN due IS NOT NULL OR is_behind OR (SELECT bool_or(due <= now) FROM listed) THEN 'scheduled'
        WHEN keyer IS NULL THEN 'new' ELSE 'queued' END AS kind
      FROM listed
    ), lanes AS (
      -- For each row, whether the worker runs all of its key's rows. It is null if the key has none.
      SELECT *, CASE WHEN kind <> 'queued' THEN false WHEN key IS NULL THEN nullif(is_running, false) ELSE (
        SELECT CASE WHEN bool_and(owner IS NOT DISTINCT FROM keyer) THEN (SELECT true FROM events
          WHERE cell + 0 = c AND key = sorted.key AND state = 'blocked' ORDER BY place LIMIT 1) IS NULL
          WHEN count(*) > 0 THEN false END
        FROM events WHERE cell + 0 = c AND key = sorted.key AND ${IS_HEAD}) END AS is_own
      FROM sorted OFFSET 0
    ), offered AS (
      SELECT *, is_free AND count(*) FILTER (WHERE is_free) OVER (ROWS UNBOUNDED PRECEDING) <= room AS is_taken
      FROM (SELECT *, is_own IS NOT FALSE AND (key IS NULL OR key <> ALL (reserved)) AS is_free FROM lanes) free
    ), placed AS (
      -- A row is first if no row is stored before it under its key.
      SELECT *, is_own IS NULL AND bool_and(is_taken AND may_bypass) OVER earlier IS NOT FALSE AS is_first
      FROM offered
      WINDOW earlier AS (PARTITION BY key, kind ORDER BY n ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING)
    ), decided AS (
      SELECT *, CASE WHEN kind <> 'queued' THEN kind WHEN is_taken AND is_first AND may_bypass THEN 'bypassed'
        WHEN is_taken THEN 'running' WHEN is_first OR key IS NULL THEN 'waiting' ELSE 'blocked' END AS state
      FROM placed
    ), inserted AS (
      INSERT INTO events (serial, cell, state, key, keyed_by, place, turn, owner, id, is_claimed, name, size, time, due,
        ended, failures, error, priority, repeat, parent, data)
      SELECT last + n, c, state, key, keyer, last + n, CASE WHEN state <> 'blocked' THEN last + n END,
        CASE WHEN state = 'running' THEN keyer END, coalesce(id, death->>'id'), id IS NOT NULL, name, size, now,
        CASE WHEN state = 'scheduled' THEN coalesce(due, now) END, CASE WHEN state = 'dead' THEN now END,
        coalesce((death->'failures')::integer, 0), death->>'error', coalesce(priority, 0), repeat, parent, data
      FROM decided WHERE state NOT IN ('repeat', 'bypassed')
    )
    SELECT array_agg(CASE WHEN state IN ('repeat', 'bypassed') THEN state WHEN state = 'running' THEN 'claimed' ELSE 'stored' END
        ORDER BY n),
      array_agg(key) FILTER (WHERE state = 'bypassed' AND key IS NOT NULL)
    INTO admissions, bypassed FROM decided;
  END`,
);

/** Removes a page of the events that are done and need not be remembered. */
export const PRUNE: Subroutine = new Subroutine(
  "prune",
  "(c integer, expired bigint, kept bigint) RETURNS void",
  `DECLARE surplus bigint := (SELECT events FROM counts WHERE cell = c AND counter = 'done') - kept; old bigint[];
  BEGIN
    IF surplus IS NULL THEN RETURN; END IF;
    old := ARRAY(SELECT serial FROM events WHERE cell + 0 = c AND state = 'done' AND ended <= expired
      ORDER BY ended LIMIT ${2 * PAGE.rows});
    IF surplus > cardinality(old) THEN
      old := ARRAY(SELECT serial FROM events WHERE cell + 0 = c AND state = 'done'
        ORDER BY ended LIMIT least(surplus, ${2 * PAGE.rows}));
    END IF;
    IF old <> '{}' THEN
      DELETE FROM events WHERE cell = c AND serial = ANY (old);
    END IF;
  END`,
);

/** A page of the events that are `new`, or else of the timers without a key, or during a rekeying of all that are open between two serials. */
export const UNKEYED: Subroutine = new Subroutine(
  "unkeyed",
  "(c integer, after bigint, until bigint) RETURNS bigint[]",
  `DECLARE found_new bigint[];
  BEGIN
    IF after IS NOT NULL THEN
      RETURN ${pageOf(`cell = c AND serial > after AND serial <= until AND state NOT IN ('done', 'dead')`, "serial")};
    END IF;
    found_new := ${pageOf("cell + 0 = c AND state = 'new'", "place")};
    IF found_new <> '{}' THEN RETURN found_new; END IF;
    RETURN ${pageOf(`cell + 0 = c AND ${IS_UNKEYED_TIMER}`, "place")};
  END`,
);
