/** The steps of a commit. `../sqlite/commit.ts` takes the same steps. */
import type { CommitResult, StateWrite } from "../changes.ts";
import { IS_UNKEYED_TIMER } from "../event_states.ts";
import { PAGE } from "../session.ts";
import { TAKE_INBOX } from "./inbox.ts";
import { GRANT_PERMITS, REVIEW_PERMITS } from "./permits.ts";
import {
  ADD,
  CLAIM,
  PROMOTE,
  PRUNE,
  RECLAIM,
  RELEASE_ALL,
  SET_KEYS,
  SETTLE,
  STAGE,
  SUPERSEDE,
  UNKEYED,
} from "./queue.ts";
import { arrayOf, listOf, Routine, Subroutine, SYNC, within } from "./routine.ts";
import { POST } from "./runs.ts";
import { CHANNEL } from "./signals.ts";
import { EXPIRES, IS_UNDISTURBED, LOCK_CELL, SIGNAL, STATUS } from "./workers.ts";

/** An error of our own, whose message is the number of a worker. It never leaves `COMMIT`. */
const STALE = "SQLSTATE 'TW001'";

/** A worker's writes of states. Most only set the data, and the server reads those fastest as columns. */
export function columnsOf(states: ReadonlyArray<StateWrite>): object | undefined {
  if (states.length === 0) return undefined;
  const saved = states.filter(({ data }) => data !== null);
  const others = states.filter(({ data, parts }) => data === null || parts !== undefined);
  return {
    keys: saved.map(({ key }) => key),
    revisions: `{${saved.map(({ revision }) => revision)}}`,
    texts: saved.map(({ data }) => data),
    created: saved.filter(({ expected }) => expected === 0).length,
    others: others.length === 0 ? undefined : others.map((write) => ({ ...write, data: undefined })),
  };
}

/** Takes those columns, and returns whether each state had the revision that was expected. If not, the caller undoes it all. */
export const SAVE_STATES: Subroutine = new Subroutine(
  "save_states",
  "(c integer, writes jsonb) RETURNS boolean",
  `DECLARE it record; revisions bigint[] := writes->>'revisions'; total integer; created integer;
  BEGIN
    -- Revisions go up by one. A row that this statement has inserted has no xmax.
    WITH saved AS (
      INSERT INTO states (cell, revision, key, data)
      SELECT c, unnest(revisions), jsonb_array_elements_text(writes->'keys'), jsonb_array_elements_text(writes->'texts')
      ON CONFLICT (key, cell) DO UPDATE SET revision = excluded.revision, data = excluded.data
        WHERE states.revision = excluded.revision - 1
      RETURNING xmax = 0 AS is_new)
    SELECT count(*), count(*) FILTER (WHERE is_new) INTO total, created FROM saved;
    IF total <> cardinality(revisions) OR created <> (writes->'created')::integer THEN RETURN false; END IF;
    IF NOT writes ? 'others' THEN RETURN true; END IF;

    FOR it IN SELECT key, expected, revision, (parts->'from')::integer AS first, parts->'texts' AS texts
      FROM jsonb_to_recordset(writes->'others') AS (key text, expected bigint, revision bigint, parts jsonb)
    LOOP
      DELETE FROM states WHERE it.revision = 0 AND cell = c AND key = it.key AND revision = it.expected;
      IF it.revision = 0 AND NOT FOUND THEN RETURN false; END IF;
      CONTINUE WHEN it.first IS NULL;
      DELETE FROM state_parts WHERE cell = c AND key = it.key AND part >= it.first;
      INSERT INTO state_parts (cell, part, key, data)
        SELECT c, it.first + n - 1, it.key, text FROM jsonb_array_elements_text(it.texts) WITH ORDINALITY listed (text, n);
    END LOOP;
    RETURN true;
  END`,
);

/** Adds and removes rows of the outbox, whose serials follow `last`. Returns those that the worker has adopted. */
export const UPDATE_OUTBOX: Subroutine = new Subroutine(
  "update_outbox",
  "(c integer, me bigint, work jsonb, last bigint, OUT adopted bigint[])",
  `BEGIN
    IF work->'addOutbox' <> '[]' THEN
      INSERT INTO outbox (serial, owner, cell, recipient, data) SELECT last + n, me, c, recipient, data
      FROM ROWS FROM (jsonb_to_recordset(work->'addOutbox') AS (recipient text, data text))
        WITH ORDINALITY it (recipient, data, n);
    END IF;
    IF work->'removeOutbox' <> '[]' THEN
      DELETE FROM outbox WHERE cell = c AND serial = ANY (${arrayOf("work->'removeOutbox'", "bigint")});
    END IF;
    IF work->'releaseOutbox' <> '[]' THEN
      UPDATE outbox SET owner = NULL WHERE cell = c AND serial = ANY (${arrayOf("work->'releaseOutbox'", "bigint")});
    END IF;
    IF work->'adopt' <> '[]' THEN
      adopted := ARRAY(SELECT serial FROM (${
    within(
      PAGE.bytes,
      `SELECT owed.* FROM jsonb_array_elements_text(work->'adopt') wanted (name), LATERAL (
        SELECT serial, octet_length(data) AS size FROM outbox WHERE cell + 0 = c AND owner IS NULL AND recipient = name
        ORDER BY owner, recipient, serial LIMIT ${PAGE.rows}) owed`,
    )
  }) page);
      UPDATE outbox SET owner = me WHERE cell = c AND serial = ANY (adopted);
    END IF;
  END`,
);

/** Takes a `CellChanges`. It returns its report with serials in the place of rows, which is small enough to keep. */
export const COMMIT_CELL: Subroutine = new Subroutine(
  "commit_cell",
  "(caller uuid, changes jsonb, now bigint) RETURNS jsonb",
  `DECLARE
    it cells := ${LOCK_CELL}(changes->>'cell');
    before cells := it;
    c integer := it.id;
    work jsonb := changes->'work';
    added jsonb := changes->'add';
    me bigint := work->'worker';
    mine workers;
    step record;
    touched text[];
    reclaimed bigint[]; claimed bigint[]; unkeyed bigint[]; adopted bigint[];
    admissions text[] := '{}';
    reserving text[] := ${arrayOf("work->'reserved'", "text")};
    others_reserve text[] := '{}';
    has_new_limits boolean; youngest_code integer; is_held_up boolean := false; agrees boolean; takes_unkeyed boolean;
    may_key boolean; may_claim boolean; is_behind boolean; idle boolean;
    granted bigint[]; changed integer[]; n integer; may_have_more boolean; may_take boolean;
    taken jsonb; expired bigint; nobody bigint; keyer bigint; barrier bigint; first bigint;
    room integer := 0;
    posted json;
  BEGIN
    IF changes ? 'mail' THEN
      PERFORM ${POST}(c, run, id, data, 0, now) FROM jsonb_to_recordset(changes->'mail') AS (run bigint, id text, data text);
    END IF;

    IF work ? 'reclaim' THEN
      INSERT INTO workers (id, cell, session) VALUES (me, c, caller) ON CONFLICT (id) DO UPDATE SET is_stale = false;
      it.joins := it.joins + 1;
      reclaimed := ${RECLAIM}(c, me, work->'reclaim');
      touched := ${RELEASE_ALL}(c, me, 0, reclaimed);
      PERFORM ${SIGNAL}(c, me, false);
    END IF;

    IF work IS NOT NULL THEN
      SELECT * INTO mine FROM workers WHERE id = me;
      IF mine.is_stale IS NOT FALSE THEN RAISE ${STALE} USING MESSAGE = me; END IF;
      IF (work->'isActive')::boolean = (mine.key_code IS NULL) THEN
        UPDATE workers SET key_code = CASE WHEN mine.key_code IS NULL THEN (work->'keyCode')::integer END WHERE id = me;
        PERFORM ${SIGNAL}(c, me, false);
      END IF;
      SELECT (array_agg(key_code ORDER BY id DESC))[1] INTO youngest_code FROM workers
      WHERE cell = c AND id + 0 > me AND key_code IS NOT NULL;
      step := ${SETTLE}(c, me, work, youngest_code IS NULL, now, it.last);
      it.last := step.last;
      touched := touched || step.touched;
      IF work ? 'states' AND NOT ${SAVE_STATES}(c, work->'states') THEN RAISE ${STALE} USING MESSAGE = me; END IF;
      it.holder := CASE WHEN (work->'hold')::boolean THEN coalesce(it.holder, me) ELSE nullif(it.holder, me) END;
      IF (before.holder = me AND it.holder IS NULL) OR work->'setbacks' @> '[{"state": "deferred"}]' THEN
        PERFORM ${SIGNAL}(c, me, false);
      END IF;
      it.subscribers := coalesce(work->'subscribers', it.subscribers);
    END IF;

    IF (work->>'keying')::integer = it.keying AND work ? 'rekey' THEN
      SELECT it.keying + 1, 0, it.last INTO it.keying, it.rekey_after, it.rekey_until;
      it.witness := work->'rekey' || jsonb_build_object('keyedBy', me);
      UPDATE workers SET is_stale = true WHERE cell = c AND id <> me;
      PERFORM ${SIGNAL}(c, me, false);
    ELSIF (work->>'keying')::integer = it.keying AND work ? 'keys' THEN
      touched := touched || ${SET_KEYS}(c, me, work->'keys', it.rekey_after IS NOT NULL, now);
      IF it.rekey_after IS NOT NULL THEN
        it.rekey_after := greatest(it.rekey_after, (work->'keys'->-1->'serial')::bigint);
      END IF;
    END IF;
    agrees := coalesce((work->>'keying')::integer = it.keying, false);
    may_key := agrees AND coalesce(youngest_code = (work->'keyCode')::integer, true);
    takes_unkeyed := may_key AND (work->'isActive')::boolean;
    IF may_key THEN
      SELECT work->'keyCode' = '0', work->'ids'->'within' INTO it.is_keyless, it.ids_within;
    END IF;
    IF may_key OR work ? 'history' THEN it.is_workflow := work ? 'history'; END IF;
    expired := now - it.ids_within;
    nobody := CASE WHEN it.is_keyless THEN 0 END;

    IF added @? '$[*] ? (exists(@.replaces) || exists(@.repeat))' THEN
      step := ${SUPERSEDE}(c, added);
      touched := touched || step.touched;
      changed := step.changed;
    END IF;

    step := ${STAGE}(c, now, it.last);
    it.last := step.last;
    is_behind := step.is_behind;
    touched := touched || step.touched;
    IF touched <> '{}' THEN PERFORM ${PROMOTE}(c, touched, it.last, now); END IF;

    taken := ${TAKE_INBOX}(it.name);
    may_have_more := taken IS NOT NULL;
    IF taken IS NOT NULL THEN
      PERFORM ${ADD}(c, taken, nobody, 0, '{}', is_behind, expired, now, it.last);
      it.last := it.last + jsonb_array_length(taken);
    END IF;

    IF work ? 'permits' THEN
      granted := ${GRANT_PERMITS}(c, me, work->'permits', work->'release', now);
    ELSIF work IS NOT NULL AND (SELECT true FROM events WHERE cell + 0 = c AND state = 'limited' ORDER BY bucket LIMIT 1) THEN
      may_have_more := ${REVIEW_PERMITS}(c, false, now) OR may_have_more;
    END IF;

    has_new_limits := coalesce((work->'isActive')::boolean AND (work->'fetch'->'rows')::integer > 0 AND youngest_code IS NULL
      AND it.limit_code IS DISTINCT FROM (work->'limitCode')::integer, false);
    IF has_new_limits THEN
      UPDATE events SET state = 'waiting', bucket = NULL WHERE cell = c AND serial = ANY (ARRAY(
        SELECT serial FROM events WHERE cell + 0 = c AND state = 'limited' ORDER BY bucket LIMIT ${PAGE.rows}));
      GET DIAGNOSTICS n = ROW_COUNT;
      it.limit_code := CASE WHEN n < ${PAGE.rows} THEN (work->'limitCode')::integer END;
      PERFORM ${SIGNAL}(c, me, false);
    END IF;

    IF takes_unkeyed AND it.rekey_after IS NOT NULL THEN
      unkeyed := nullif(${UNKEYED}(c, it.rekey_after, it.rekey_until), '{}');
      IF unkeyed IS NULL THEN
        it.rekey_after := NULL;
        PERFORM ${SIGNAL}(c, NULL, false);
      END IF;
    END IF;

    -- An event that has no key yet may be of any key, so nothing behind it may run.
    barrier := (SELECT place FROM events WHERE cell + 0 = c AND state = 'new' ORDER BY place LIMIT 1);
    may_claim := agrees AND NOT it.is_paused AND it.limit_code IS NOT NULL AND it.rekey_after IS NULL
      AND (NOT work ? 'hold' OR it.holder IS NOT DISTINCT FROM me);
    IF may_claim AND (work->'fetch'->'rows')::integer > 0 THEN
      others_reserve := ARRAY(SELECT unnest(reserved) FROM workers WHERE cell = c AND id <> me);
      -- A holder is held up by events that run elsewhere, which an earlier release has begun under keys of its own.
      is_held_up := work ? 'hold' AND (others_reserve <> '{}' OR
        (SELECT true FROM events WHERE cell + 0 = c AND state = 'running' AND owner <> me ORDER BY place LIMIT 1) IS NOT NULL);
      step := ${CLAIM}(c, me, CASE WHEN is_held_up THEN 0 ELSE (work->'fetch'->'rows')::integer END,
        (work->'fetch'->'bytes')::bigint,
        coalesce(barrier, it.last + 1), others_reserve || reserving, work ? 'permits');
      claimed := step.serials;
      IF step.bytes < (work->'fetch'->'bytes')::bigint THEN
        room := (work->'fetch'->'rows')::integer - cardinality(claimed);
      END IF;
    END IF;

    first := it.last + 1;
    keyer := CASE WHEN may_key AND (changes->'hasKeys')::boolean THEN me ELSE nobody END;
    IF added <> '[]' THEN
      may_take := coalesce(barrier IS NULL AND keyer = me AND NOT work ? 'permits' AND NOT is_held_up, false);
      may_have_more := may_have_more OR NOT may_take;
      step := ${ADD}(c, added, keyer, CASE WHEN may_take THEN room ELSE 0 END, others_reserve,
        is_behind, expired, now, it.last);
      admissions := step.admissions;
      FOREACH n IN ARRAY coalesce(changed, '{}') LOOP admissions[n] := 'stored'; END LOOP;
      reserving := reserving || step.bypassed;
      room := room - cardinality(array_positions(admissions, 'claimed') || array_positions(admissions, 'bypassed'));
      IF admissions && '{stored,claimed}' OR work->'addOutbox' <> '[]' THEN
        it.last := it.last + cardinality(admissions);
      END IF;
    END IF;
    idle := room > 0 AND NOT may_have_more;
    IF unkeyed IS NULL AND takes_unkeyed AND (barrier IS NOT NULL OR (keyer IS NULL AND added <> '[]')
      OR (SELECT true FROM events WHERE cell + 0 = c AND ${IS_UNKEYED_TIMER} ORDER BY place LIMIT 1))
    THEN
      unkeyed := nullif(${UNKEYED}(c, NULL, NULL), '{}');
    END IF;

    IF (work IS NULL AND (is_behind OR added @? '$[*].due'))
      OR (NOT takes_unkeyed AND (taken IS NOT NULL OR (keyer IS NULL AND added <> '[]')))
    THEN
      PERFORM ${SIGNAL}(c, me, false);
    ELSIF NOT idle AND (SELECT true FROM events WHERE cell + 0 = c AND state = 'waiting' ORDER BY priority DESC, turn LIMIT 1) THEN
      PERFORM ${SIGNAL}(c, me, true);
    END IF;

    IF work IS NOT NULL THEN
      IF work ? 'history' AND (mine.is_signalled OR work ? 'reclaim') THEN
        posted := ${
    listOf(
      "SELECT serial, mail FROM events WHERE cell + 0 = c AND state = 'running' AND owner = me AND mail > 0 ORDER BY place",
    )
  };
      END IF;
      adopted := ${UPDATE_OUTBOX}(c, me, work, it.last);
      it.last := it.last + jsonb_array_length(work->'addOutbox');
      IF mine.is_signalled OR mine.cancelled IS NOT NULL OR mine.is_idle <> idle OR mine.reserved <> reserving THEN
        UPDATE workers SET is_signalled = false, cancelled = NULL, is_idle = idle, reserved = reserving WHERE id = me;
      END IF;
      IF work->'done' <> '[]' THEN
        PERFORM ${PRUNE}(c, expired, (work->'ids'->'count')::bigint);
      END IF;
      -- The witness has a payload, so it is kept only while there is somebody to convince.
      IF it.witness IS NOT NULL AND agrees AND it.rekey_after IS NULL THEN
        it.witness := (SELECT it.witness FROM workers WHERE cell = c AND id <> me LIMIT 1);
      END IF;
    END IF;

    IF it IS DISTINCT FROM before THEN
      UPDATE cells SET last = it.last, subscribers = it.subscribers, holder = it.holder, joins = it.joins,
        keying = it.keying, rekey_after = it.rekey_after, rekey_until = it.rekey_until, witness = it.witness,
        is_keyless = it.is_keyless, is_workflow = it.is_workflow, ids_within = it.ids_within, limit_code = it.limit_code
      WHERE id = c;
    END IF;
    RETURN jsonb_build_object('cell', c, 'admissions', admissions, 'first', first, 'claimed', coalesce(claimed, '{}'),
      'granted', coalesce(granted, '{}'), 'reclaimed', coalesce(reclaimed, '{}'), 'mail', posted, 'cancelled', mine.cancelled,
      'adopted', coalesce(adopted, '{}'), 'unkeyed', coalesce(unkeyed, '{}'),
      'isIdle', NOT has_new_limits AND (idle OR NOT may_claim),
      'countsOwed', work ? 'adopt', 'keying', work->'keying');
  END`,
);

/**
 * The same for a worker that has only answered requests, at half the cost. It returns nothing, and does nothing, unless the
 * worker was idle and its cell has no open event.
 */
export const COMMIT_STATES: Subroutine = new Subroutine(
  "commit_states",
  "(name text, work jsonb) RETURNS jsonb",
  `DECLARE it cells := ${LOCK_CELL}(name); me bigint := work->'worker';
  BEGIN
    UPDATE workers SET reserved = ${arrayOf("work->'reserved'", "text")}
    WHERE id = me AND ${IS_UNDISTURBED} AND key_code IS NOT NULL AND it.keying = (work->>'keying')::integer
      AND (NOT work ? 'hold' OR it.holder = me)
      AND NOT EXISTS (SELECT FROM counts WHERE cell = it.id AND events > 0 AND counter NOT IN ('done', 'dead'));
    IF NOT FOUND THEN RETURN NULL; END IF;
    IF NOT ${SAVE_STATES}(it.id, work->'states') THEN RAISE ${STALE} USING MESSAGE = me; END IF;
    RETURN jsonb_build_object('cell', it.id, 'first', it.last + 1, 'keying', it.keying) || '{"admissions": [], "claimed": [],
      "granted": [], "reclaimed": [], "adopted": [], "unkeyed": [], "mail": null, "isIdle": true}';
  END`,
);

/** A statement that fills a variable with the rows whose serials stand in the list of that name in `outcome`, in order. */
const readRows = (list: string, query: string): string =>
  `IF outcome->'${list}' <> '[]' THEN
    ${list} := ${
    listOf(`SELECT found.* FROM jsonb_array_elements(outcome->'${list}') wanted, LATERAL (${query} OFFSET 0) found`)
  };
  END IF;`;

const WANTED_EVENT = "FROM events WHERE serial = wanted::bigint AND cell = it.id";

/** Makes a `Report` of what `COMMIT_CELL` has returned. */
export const REPORT: Subroutine = new Subroutine(
  "report",
  "(outcome jsonb) RETURNS json",
  `DECLARE it cells; claimed json := '[]'; unkeyed json := '[]'; adopted json := '[]'; owed json;
  BEGIN
    SELECT * INTO it FROM cells WHERE id = (outcome->'cell')::integer;
    ${
    readRows(
      "claimed",
      `SELECT serial, key, keyed_by AS "keyedBy", name, id, priority, size, time, failures, starts, data ${WANTED_EVENT}`,
    )
  }
    ${readRows("unkeyed", `SELECT serial, key, data ${WANTED_EVENT}`)}
    ${readRows("adopted", "SELECT serial, recipient, data FROM outbox WHERE serial = wanted::bigint AND cell = it.id")}
    IF outcome->'countsOwed' = 'true' THEN
      SELECT coalesce(json_object_agg(recipient, count), '{}') INTO owed
      FROM (SELECT recipient, count(*) FROM outbox WHERE cell + 0 = it.id AND owner IS NULL GROUP BY recipient) counted;
    END IF;
    RETURN json_build_object('admissions', outcome->'admissions', 'first', outcome->'first',
      'reclaimed', outcome->'reclaimed', 'granted', outcome->'granted', 'isIdle', outcome->'isIdle', 'mail', outcome->'mail',
      'cancelled', outcome->'cancelled', 'claimed', claimed, 'unkeyed', unkeyed, 'adopted', adopted, 'owed', owed,
      'status', ${STATUS}(it, (outcome->>'keying')::integer));
  END`,
);

/**
 * Takes `Changes`, and `hasResults` if a worker has more in them than questions. The session's row makes a repeat wait
 * for the first try, and keeps that try's outcomes for it.
 */
export const COMMIT: Routine<CommitResult> = new Routine(
  "commit",
  `DECLARE me uuid := args->>'session'; mine sessions; it record; results jsonb[]; receiver uuid;
  BEGIN
    SELECT * INTO mine FROM sessions WHERE id = me FOR UPDATE;
    IF NOT FOUND THEN
      INSERT INTO sessions (id, expires) VALUES (me, ${EXPIRES}) ON CONFLICT (id) DO UPDATE SET id = me RETURNING * INTO mine;
    END IF;

    IF mine.serial < (args->'serial')::bigint THEN
      BEGIN
        results := array_fill(NULL::jsonb, ARRAY[jsonb_array_length(args->'cells')]);
        FOR it IN SELECT changes, n FROM jsonb_array_elements(args->'cells') WITH ORDINALITY listed (changes, n)
          ORDER BY changes->>'cell' COLLATE "C"
        LOOP
          IF it.changes ? 'hasOnlyStates' THEN
            results[it.n] := ${COMMIT_STATES}(it.changes->>'cell', it.changes->'work');
            CONTINUE WHEN results[it.n] IS NOT NULL;
          END IF;
          results[it.n] := ${COMMIT_CELL}(me, it.changes, (args->'now')::bigint);
        END LOOP;
      EXCEPTION WHEN ${STALE} THEN
        RETURN json_build_object('stale', SQLERRM::bigint);
      END;
      IF args->'replies' <> '[]' THEN
        FOR receiver IN INSERT INTO replies (session, data)
          SELECT "to", data FROM jsonb_to_recordset(args->'replies') AS ("to" uuid, data text)
          WHERE EXISTS (SELECT FROM sessions WHERE id = "to") RETURNING session
        LOOP
          PERFORM pg_notify('${CHANNEL}' || receiver, '');
        END LOOP;
      END IF;
      mine.serial := args->'serial';
      mine.outcomes := to_jsonb(results);
    END IF;
    UPDATE sessions SET serial = mine.serial, outcomes = mine.outcomes, expires = ${EXPIRES} WHERE id = me;

    -- A reservation need not be on disk. If a crash undoes it, the revisions of the states still keep workers apart.
    IF (args->'hasResults')::boolean OR mine.outcomes @?
      '$[*] ? (@.admissions[*] != "bypassed" || @.claimed.size() > 0 || @.granted.size() > 0 || @.adopted.size() > 0)'
    THEN
      ${SYNC}
    ELSE
      SET LOCAL synchronous_commit = off;
    END IF;
    RETURN json_build_object('reports', ARRAY(SELECT ${REPORT}(value) FROM jsonb_array_elements(mine.outcomes)));
  END`,
);
