/** The routines behind the reads of `Session`, which take that method's arguments by name. */
import type { IdRow, OutboxRow, StoredEvent, StoredTimer } from "../rows.ts";
import { arrayOf, limited, listOf, Routine } from "./routine.ts";

const EVENT = "queue, seq, key, name, data, size, time, failures, starts, due, parked";
const TIMER = "queue, due, serial, key, name, data, size";

/** Each element of the list `args[field]` as `value`, in order. */
const each = (field: string): string => `jsonb_array_elements(args->'${field}')`;

export const READ_EVENTS: Routine<ReadonlyArray<StoredEvent & { blocked: boolean }>> = new Routine(
  "read_events",
  `BEGIN RETURN ${
    listOf(limited(
      `${EVENT}, parked OR EXISTS (SELECT FROM events head
        WHERE head.queue = found.queue AND coalesce(head.key, '') = found.key AND head.parked
          AND (head.key IS NULL) = (found.key IS NULL)) AS blocked`,
      "events WHERE queue = (args->>'queue')::integer AND seq > (args->>'after')::bigint",
      "seq",
    ))
  }; END`,
);

/** Written as a range of rows, this can only be planned on `events_by_key`. */
const KEY_RANGE = `events WHERE key IS NOT NULL
  AND (key, queue, seq) > (value->>'key', (value->>'queue')::integer, (value->>'after')::bigint)
  AND (key, queue, seq) <= (value->>'key', (value->>'queue')::integer, (value->>'upTo')::bigint)
  AND key = value->>'key'`;

export const READ_KEYS: Routine<ReadonlyArray<ReadonlyArray<StoredEvent>>> = new Routine(
  "read_keys",
  `BEGIN RETURN array_to_json(ARRAY(
    SELECT ${listOf(limited(EVENT, KEY_RANGE, "key, queue, seq"))} FROM ${each("ranges")})); END`,
);

/** The rows of the queues `wanted` that are due. No queue gives more than the limit. */
const dueIn = (rows: string, order: string): string =>
  `unnest(wanted) asked (id), LATERAL (SELECT * FROM ${rows} AND due <= (args->>'now')::bigint
    ORDER BY ${order} LIMIT (args->'limit'->>'rows')::bigint) ready`;

/** The earliest `due` in the queue `id`, after the rows of it that are in the table `taken`. */
const dueAfter = (rows: string, taken: string): string =>
  `(SELECT due FROM ${rows} ORDER BY due LIMIT 1 OFFSET (SELECT count(*) FROM ${taken} WHERE queue = id))`;

const TIMERS = "timers WHERE queue = id";
const PARKED = "events WHERE queue = id AND parked";

/** It is one statement, so that `next` is true of the same moment as the rows. */
export const READ_DUE: Routine<{ timers: StoredTimer[]; parked: StoredEvent[]; next: number | null }> = new Routine(
  "read_due",
  `DECLARE wanted integer[] := ${arrayOf("queues", "integer")};
  BEGIN RETURN (
    WITH due_timers AS (${limited(TIMER, dueIn(TIMERS, "due, serial"), "due, serial")}),
      due_events AS (${limited(EVENT, dueIn(PARKED, "due"), "due")})
    SELECT json_build_object(
      'timers', ${listOf("SELECT * FROM due_timers")},
      'parked', ${listOf("SELECT * FROM due_events")},
      'next', (SELECT min(least(${dueAfter(TIMERS, "due_timers")}, ${dueAfter(PARKED, "due_events")}))
        FROM unnest(wanted) asked (id))));
  END`,
);

export const READ_STATES: Routine<ReadonlyArray<string | null>> = new Routine(
  "read_states",
  `BEGIN RETURN array_to_json(ARRAY(
    SELECT (SELECT data FROM states WHERE queue = (value->>'queue')::integer AND key = value->>'key')
    FROM ${each("keys")})); END`,
);

export const READ_OUTBOX: Routine<ReadonlyArray<OutboxRow>> = new Routine(
  "read_outbox",
  `BEGIN RETURN ${listOf("SELECT * FROM outbox WHERE queue = (args->>'queue')::integer ORDER BY seq")}; END`,
);

export const READ_IDS: Routine<ReadonlyArray<IdRow | null>> = new Routine(
  "read_ids",
  `BEGIN RETURN array_to_json(ARRAY(
    SELECT (SELECT row_to_json(ids) FROM ids WHERE cell = (args->>'cell')::integer AND id = value #>> '{}')
    FROM ${each("ids")})); END`,
);

const DONE = "ids WHERE cell = (args->>'cell')::integer AND ended IS NOT NULL";

/** It is one statement, so that two processes which prune together pick the same ids, and not twice as many. */
export const PRUNE_IDS: Routine<number> = new Routine(
  "prune_ids",
  `DECLARE most bigint := args->>'limit'; pruned bigint;
  BEGIN
    DELETE FROM ids WHERE ctid = ANY (ARRAY(SELECT ctid FROM ids WHERE ctid = ANY (ARRAY(
      SELECT ctid FROM ${DONE} ORDER BY ended LIMIT least(most, greatest(
        (SELECT count(*) FROM (SELECT FROM ${DONE} AND ended <= (args->>'expired')::bigint LIMIT most) old),
        (SELECT count(*) FROM ${DONE}) - (args->>'keep')::bigint))))
      AND ended IS NOT NULL FOR UPDATE SKIP LOCKED));
    GET DIAGNOSTICS pruned = ROW_COUNT;
    RETURN to_json(pruned);
  END`,
);
