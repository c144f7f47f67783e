/** The routines behind the other methods of `Session`. Each takes its method's arguments by name. */
import type { StoredState } from "../changes.ts";
import { CANCELLED, IS_ASLEEP, IS_UNKEYED_TIMER, RUN_NOW, STATES } from "../event_states.ts";
import { type DeadEvent, type EventRow, FEW } from "../session.ts";
import { ENTRIES, PROMOTE } from "./queue.ts";
import { arrayOf, listOf, Routine, SYNC, within } from "./routine.ts";
import { POST } from "./runs.ts";
import { LOCK_CELL, SIGNAL } from "./workers.ts";

const CELL = "c integer := (SELECT id FROM cells WHERE name = args->>'cell');";

/** These calls are rare and their filters differ, so each is planned for its values and the tables as they are. */
const FILTER = `${CELL}
  kinds text[] := ${arrayOf("args->'states'", "text")};
  ids text[] := CASE WHEN args->'ids' <> 'null' THEN ${arrayOf("args->'ids'", "text")} END;
  given bigint[] := CASE WHEN args ? 'serials' THEN ${arrayOf("args->'serials'", "bigint")} END;
  wanted text := args->>'key';`;

const PLAN_AFRESH = "SET LOCAL plan_cache_mode = force_custom_plan; SET LOCAL enable_sort = on;";

const HAS_KEY = "(wanted IS NULL OR key = wanted)";

/** A query for the serials that the filter picks, with each state from its own index. */
const PICKED = STATES.map((state) =>
  `SELECT serial FROM events WHERE '${state}' = ANY (kinds) AND cell + 0 = c AND state = '${state}' AND ${HAS_KEY}`
)
  .join("\nUNION ALL ");

/** The same for a filter with ids. */
const NAMED = `SELECT serial FROM (SELECT DISTINCT unnest(ids)) named (one), LATERAL (
  SELECT serial FROM events WHERE id = one AND cell + 0 = c AND ${HAS_KEY} AND state || '' = ANY (kinds) OFFSET 0) found`;

/** The same for a filter with serials. */
const NUMBERED =
  `SELECT serial FROM events WHERE cell = c AND serial = ANY (given) AND ${HAS_KEY} AND state || '' = ANY (kinds)`;

export const LIST_EVENTS: Routine<ReadonlyArray<EventRow>> = new Routine(
  "list_events",
  `DECLARE ${FILTER}
    after bigint := args->'after';
    most bigint := args->'limit'->'rows';
    until bigint := args->'window'->'until';
    sought text := args->'window'->>'text';
    expired bigint := (args->'now')::bigint - (SELECT ids_within FROM cells WHERE id = c);
    has_runs boolean := (SELECT is_workflow FROM cells WHERE id = c);
    serials bigint[];
  BEGIN
    IF ids IS NOT NULL THEN
      serials := ARRAY(${NAMED});
    ELSIF given IS NOT NULL THEN
      serials := ARRAY(${NUMBERED});
    ELSIF until IS NULL THEN
      ${PLAN_AFRESH}
      serials := ARRAY(${PICKED} LIMIT CASE WHEN wanted IS NULL THEN ${FEW + 1} END);
      IF cardinality(serials) > ${FEW} AND wanted IS NULL THEN until := ${Number.MAX_SAFE_INTEGER}; END IF;
    END IF;
    IF until IS NOT NULL THEN
      serials := ARRAY(SELECT serial FROM events WHERE cell = c AND serial > after AND serial <= until
        AND state || '' = ANY (kinds) AND (wanted IS NULL OR key || '' = wanted) AND (sought IS NULL OR strpos(data, sought) > 0)
        AND (state <> 'done' OR ended > expired) ORDER BY serial LIMIT most);
    END IF;
    RETURN ${
    listOf(
      `SELECT serial, state, key, id, priority, failures, coalesce(created, time) AS created, due, ended, error, result, data,
        CASE WHEN has_runs THEN ${ENTRIES} END AS entries
      FROM (${
        within(
          "(args->'limit'->'bytes')::bigint",
          `SELECT serial, state, key, id, priority, failures, created, time, due, ended, error, result, data,
          octet_length(data) + coalesce(octet_length(result), 0) AS size
        FROM events WHERE cell = c AND serial = ANY (serials) AND serial + 0 > after AND (state <> 'done' OR ended > expired)
        ORDER BY serial LIMIT most`,
        )
      }) page`,
    )
  };
  END`,
);

export const CONTROL: Routine<number | null> = new Routine(
  "control",
  `DECLARE it cells := ${LOCK_CELL}(args->>'cell'); ${FILTER}
    now bigint := args->'now';
    action text := args->>'action';
    is_purge boolean := action = 'purge';
    serials bigint[]; total integer; runs bigint[]; touched text[];
  BEGIN
    ${SYNC}
    IF wanted IS NOT NULL AND (it.rekey_after IS NOT NULL OR now >= least(
      (SELECT coalesce(created, time) FROM events WHERE cell + 0 = c AND state = 'new' ORDER BY place LIMIT 1),
      (SELECT coalesce(created, time) FROM events WHERE cell + 0 = c AND ${IS_UNKEYED_TIMER} ORDER BY place LIMIT 1)))
    THEN
      RETURN NULL;
    END IF;
    IF ids IS NOT NULL THEN
      serials := ARRAY(${NAMED});
    ELSIF given IS NOT NULL THEN
      serials := ARRAY(${NUMBERED});
    ELSE
      ${PLAN_AFRESH}
      serials := ARRAY(${PICKED});
    END IF;
    SET LOCAL plan_cache_mode = force_generic_plan;
    SET LOCAL enable_sort = off;
    PERFORM ${SIGNAL}(c, NULL, false);
    total := cardinality(serials);
    IF it.is_workflow AND action NOT IN ('kill', 'purge') THEN
      runs := ARRAY(SELECT serial FROM events WHERE cell = c AND serial = ANY (serials)
        AND CASE action WHEN 'runNow' THEN ${IS_ASLEEP} ELSE state = 'running' OR ${ENTRIES} > 0 END);
      PERFORM ${POST}(c, run, NULL, CASE action WHEN 'runNow' THEN '${RUN_NOW}' ELSE '${CANCELLED}' END, 0, now) FROM unnest(runs) run;
      serials := ARRAY(SELECT unnest(serials) EXCEPT SELECT unnest(runs));
    END IF;
    IF action = 'runNow' THEN
      UPDATE events SET due = least(due, now) WHERE cell = c AND serial = ANY (serials);
      RETURN to_json(total);
    END IF;

    -- This locks cells out of their order. If it meets a commit, the server undoes one of the two, which is made again.
    PERFORM ${POST}((${LOCK_CELL}(parent->>0)).id, (parent->1)::bigint, id, '${CANCELLED}', 0, now)
    FROM events WHERE action <> 'dismiss' AND cell = c AND serial = ANY (serials) AND parent IS NOT NULL;
    UPDATE workers SET is_stale = true
    WHERE cell = c AND (is_purge OR id = ANY (ARRAY(SELECT owner FROM events WHERE cell = c AND serial = ANY (serials))));
    UPDATE workers SET cancelled = array_remove(cancelled, wanted) || wanted WHERE cell = c AND ids IS NULL AND wanted = ANY (reserved);
    touched := ARRAY(SELECT key FROM events WHERE cell = c AND serial = ANY (serials));
    DELETE FROM events WHERE cell = c AND serial = ANY (serials) AND (is_purge OR NOT is_claimed);
    UPDATE events SET state = 'done', error = '${CANCELLED}', ended = now, owner = NULL, name = NULL, size = 0
    WHERE cell = c AND serial = ANY (serials);
    PERFORM ${PROMOTE}(c, touched, it.last, now);
    IF is_purge THEN
      DELETE FROM states WHERE cell = c AND key = wanted;
      DELETE FROM state_parts WHERE cell = c AND key = wanted;
    END IF;
    RETURN to_json(total);
  END`,
);

export const SET_PAUSED: Routine<null> = new Routine(
  "set_paused",
  `DECLARE it cells := ${LOCK_CELL}(args->>'cell');
  BEGIN
    ${SYNC}
    UPDATE cells SET is_paused = (args->'isPaused')::boolean WHERE id = it.id;
    PERFORM ${SIGNAL}(it.id, NULL, false);
    RETURN NULL;
  END`,
);

export const LIST_DEAD: Routine<ReadonlyArray<DeadEvent>> = new Routine(
  "list_dead",
  `DECLARE ${CELL}
  BEGIN
    RETURN ${
    listOf(`SELECT place, data, error, failures, ended FROM (${
      within(
        "(args->'limit'->'bytes')::bigint",
        `SELECT * FROM events WHERE cell + 0 = c AND state = 'dead' AND place > (args->'after')::bigint
          ORDER BY place LIMIT (args->'limit'->'rows')::bigint`,
      )
    }) page`)
  };
  END`,
);

export const REMOVE_DEAD: Routine<{ count: number; upTo: number }> = new Routine(
  "remove_dead",
  `DECLARE
    it cells := ${LOCK_CELL}(args->>'cell');
    up_to bigint := coalesce((args->>'upTo')::bigint, it.last);
    picked bigint[];
  BEGIN
    ${SYNC}
    IF args->'ids' = 'null' THEN
      picked := ARRAY(SELECT serial FROM events WHERE cell + 0 = it.id AND state = 'dead' AND place <= up_to
        ORDER BY place LIMIT (args->'limit')::bigint);
    ELSE
      picked := ARRAY(SELECT serial FROM (SELECT DISTINCT jsonb_array_elements_text(args->'ids')) ids (wanted), LATERAL (
        SELECT serial, place FROM events WHERE cell + 0 = it.id AND id = wanted AND state || '' = 'dead' OFFSET 0) found
        WHERE place <= up_to ORDER BY place LIMIT (args->'limit')::bigint);
    END IF;
    IF args->'redriveAt' = 'null' THEN
      DELETE FROM events WHERE cell = it.id AND serial = ANY (picked);
    ELSE
      UPDATE events SET state = 'scheduled', due = (args->'redriveAt')::bigint, keyed_by = NULL, failures = 0, ended = NULL
      WHERE cell = it.id AND serial = ANY (picked);
    END IF;
    PERFORM ${SIGNAL}(it.id, NULL, false);
    RETURN json_build_object('count', cardinality(picked), 'upTo', up_to);
  END`,
);

export const REDIRECT: Routine<number> = new Routine(
  "redirect",
  `DECLARE c integer := (${LOCK_CELL}(args->>'cell')).id; changed bigint;
  BEGIN
    ${SYNC}
    IF args->'to' = 'null' THEN
      DELETE FROM outbox WHERE cell + 0 = c AND owner IS NULL AND recipient = args->>'from';
    ELSE
      UPDATE outbox SET recipient = args->>'to' WHERE cell + 0 = c AND owner IS NULL AND recipient = args->>'from';
    END IF;
    GET DIAGNOSTICS changed = ROW_COUNT;
    PERFORM ${SIGNAL}(c, NULL, false);
    RETURN to_json(changed);
  END`,
);

/** It is one statement, so that a state and its parts are of the same moment. */
export const READ_STATES: Routine<ReadonlyArray<StoredState | null>> = new Routine(
  "read_states",
  `DECLARE ${CELL}
  BEGIN
    RETURN array_to_json(ARRAY(
      SELECT CASE WHEN is_changed THEN json_build_object('revision', revision, 'data', data, 'parts',
        CASE WHEN data = '' THEN ARRAY(SELECT data FROM state_parts WHERE cell = c AND key = wanted ORDER BY part)
        ELSE '{}' END) END
      FROM (${
    within(
      "(args->'bytes')::bigint",
      `SELECT wanted, coalesce(revision, 0) AS revision, data, coalesce(revision, 0) <> known AS is_changed,
        CASE WHEN coalesce(revision, known) = known THEN 0 WHEN data <> '' THEN octet_length(data)
          ELSE (SELECT sum(octet_length(data)) FROM state_parts WHERE cell = c AND key = wanted) END AS size
      FROM ROWS FROM (jsonb_to_recordset(args->'keys') AS (key text, revision bigint)) asked (wanted, known)
        LEFT JOIN LATERAL (SELECT revision, data FROM states WHERE cell = c AND key = wanted OFFSET 0) stored ON true`,
    )
  }) page));
  END`,
);
