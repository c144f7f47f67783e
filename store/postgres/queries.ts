/** The routines behind the other methods of `Session`. Each takes its method's arguments by name. */
import type { StoredState } from "../changes.ts";
import type { EventState } from "../event_states.ts";
import type { DeadEvent } from "../session.ts";
import { listOf, Routine, SYNC, within } from "./routine.ts";
import { LOCK_CELL, SIGNAL } from "./workers.ts";

const CELL = "c integer := (SELECT id FROM cells WHERE name = args->>'cell');";

export const STATE_OF: Routine<EventState | null> = new Routine(
  "state_of",
  `DECLARE ${CELL}
  BEGIN
    RETURN to_json((SELECT state FROM events WHERE cell = c AND id = args->>'id' AND is_claimed
      AND (state <> 'done' OR ended > (args->'expired')::bigint) LIMIT 1));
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
        `SELECT * FROM events WHERE cell = c AND state = 'dead' AND place > (args->'after')::bigint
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
      picked := ARRAY(SELECT serial FROM events WHERE cell = it.id AND state = 'dead' AND place <= up_to
        ORDER BY place LIMIT (args->'limit')::bigint);
    ELSE
      picked := ARRAY(SELECT serial FROM (SELECT DISTINCT jsonb_array_elements_text(args->'ids')) ids (wanted), LATERAL (
        SELECT serial, place FROM events WHERE cell = it.id AND id = wanted AND state || '' = 'dead' OFFSET 0) found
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
      DELETE FROM outbox WHERE cell = c AND owner IS NULL AND recipient = args->>'from';
    ELSE
      UPDATE outbox SET recipient = args->>'to' WHERE cell = c AND owner IS NULL AND recipient = args->>'from';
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
