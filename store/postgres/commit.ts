import type { Usage } from "../rows.ts";
import type { Changes } from "../session.ts";
import { listOf, Routine, SYNC } from "./routine.ts";
import { QUEUES } from "./schema.ts";
import { signal } from "./signals.ts";
import { addUsage, usageOf } from "./usage.ts";

const LEASE = { queue: "integer", epoch: "bigint" };
const PLACE = { queue: "integer", seq: "bigint" };
const CONTENT = { queue: "integer", key: "text", size: "integer", data: "text" };

/** The columns of each list of `Changes`. No other field of a row is sent. */
const LISTS = {
  leases: LEASE,
  claimIds: { cell: "integer", id: "text", expired: "bigint" },
  removeTimers: { queue: "integer", due: "bigint", serial: "bigint" },
  addEvents: { ...CONTENT, seq: "bigint", name: "text", time: "bigint" },
  progress: { ...PLACE, failures: "integer", starts: "integer", due: "bigint", parked: "boolean" },
  removeEvents: PLACE,
  cancel: { queue: "integer", key: "text", name: "text" },
  addTimers: { ...CONTENT, due: "bigint", name: "text" },
  states: { queue: "integer", key: "text", data: "text" },
  settleIds: { cell: "integer", id: "text", fate: "text", ended: "bigint" },
  addDead: { ...CONTENT, id: "text", time: "bigint", attempts: "integer", reason: "text" },
  addOutbox: { ...PLACE, data: "text" },
  removeOutbox: PLACE,
  replies: { to: "uuid", data: "text" },
} satisfies Record<Exclude<keyof Changes, "serial">, Record<string, string>>;

type List = keyof typeof LISTS;

/**
 * The lists that are not empty, as `COMMIT` takes them: column by column, with numbers in the text of an array, which
 * the server reads several times as fast as those of JSON.
 */
export function listsOf(changes: Changes): Record<string, unknown[]> {
  const lists: Record<string, unknown[]> = {};
  for (const [list, columns] of Object.entries(LISTS)) {
    const rows: ReadonlyArray<object> = changes[list as List];
    if (rows.length > 0) lists[list] = Object.entries(columns).map(([column, type]) => columnOf(rows, column, type));
  }
  return lists;
}

function columnOf(rows: ReadonlyArray<object>, column: string, type: string): unknown {
  // The types of `Changes` and `LISTS` name the same fields.
  const values = (rows as Array<Record<string, unknown>>).map((row) => row[column]);
  if (type !== "text") return `{${values.map((value) => value ?? "NULL")}}`;
  // A reason is the one text that may hold what PostgreSQL refuses.
  return column === "reason" ? values.map((text) => String(text).toWellFormed().replaceAll("\0", "\ufffd")) : values;
}

/** A list as the table `it`, in its order. */
function rowsOf(list: List): string {
  const columns = Object.entries(LISTS[list]).map(([column, type], at) => {
    const values = type === "text"
      ? `jsonb_array_elements_text(args #> '{${list},${at}}') COLLATE "C"`
      : `unnest((args #>> '{${list},${at}}')::${type}[])`;
    return `${values} AS "${column}"`;
  });
  return `(SELECT ${columns}) it`;
}

const sizeOf = (list: List): string => `(SELECT count(*) FROM ${rowsOf(list)})`;

/** Runs statements unless a list is empty. */
function given(list: List, statements: string): string {
  return `IF args ? '${list}' THEN ${statements} END IF;`;
}

/** Runs statements for each row of a list, which they know as `item`. */
function forEach(list: List, statements: string): string {
  return given(
    list,
    `DECLARE item record; BEGIN FOR item IN SELECT * FROM ${rowsOf(list)} LOOP ${statements} END LOOP; END;`,
  );
}

/** Deletes the rows that a list names by their primary key. Unlike a join, this has no plan that reads the whole table. */
function deleteListed(table: string, list: List): string {
  const match = Object.keys(LISTS[list]).map((column) => `${table}.${column} = it.${column}`).join(" AND ");
  const places = `SELECT (SELECT ctid FROM ${table} WHERE ${match}) FROM ${rowsOf(list)}`;
  return `DELETE FROM ${table} WHERE ctid = ANY (ARRAY(${places}))`;
}

/** Runs a statement that adds or removes events or timers, and notes them in `counted`. */
function counting(sign: 1 | -1, table: "events" | "timers", statement: string): string {
  const isTimer = table === "timers" ? "due <> 0" : "false";
  return `WITH changed AS (${statement} RETURNING queue, size, ${isTimer} AS is_timer)
    SELECT counted || ARRAY(SELECT ROW(queue / ${QUEUES}, me, ${sign} * count(*) FILTER (WHERE NOT is_timer),
      ${sign} * count(*) FILTER (WHERE is_timer), ${sign} * sum(size), 0)::usage
      FROM changed GROUP BY queue / ${QUEUES}) INTO counted;`;
}

/** The row lock keeps the epoch as it is until the commit ends. Queues are locked in order, as `ACQUIRE` does. */
const CHECK_LEASES = given(
  "leases",
  `lost := ARRAY(SELECT queue FROM (SELECT * FROM ${rowsOf("leases")} ORDER BY queue OFFSET 0) it WHERE NOT EXISTS (
    SELECT FROM queues WHERE id = it.queue AND epoch = it.epoch AND owner = me FOR NO KEY UPDATE));
  IF lost <> '{}' THEN
    RETURN json_build_object('outcome', 'fenced', 'queues', lost);
  END IF;`,
);

/** An error of our own, which never leaves the function. */
const CONFLICT = "SQLSTATE 'TW001'";

/** All sessions lock ids in the same order. */
const CLAIM_IDS = given(
  "claimIds",
  `INSERT INTO ids (cell, id, fate, ended) SELECT cell, id, 'waiting', NULL FROM ${rowsOf("claimIds")} ORDER BY cell, id
    ON CONFLICT (cell, id) DO UPDATE SET fate = 'waiting', ended = NULL
    WHERE ids.ended <= (SELECT expired FROM ${rowsOf("claimIds")} WHERE it.id = ids.id AND it.cell = ids.cell);
  GET DIAGNOSTICS done = ROW_COUNT;
  IF done < ${sizeOf("claimIds")} THEN RAISE ${CONFLICT}; END IF;`,
);

const REMOVE_TIMERS = given(
  "removeTimers",
  `${counting(-1, "timers", deleteListed("timers", "removeTimers"))}
  SELECT -sum(events + timers) INTO done FROM unnest(counted);
  IF done IS DISTINCT FROM ${sizeOf("removeTimers")} THEN RAISE ${CONFLICT}; END IF;`,
);

/** The two lists that can conflict. The block undoes them both if one does. */
const CLAIM = `IF args ?| '{claimIds,removeTimers}' THEN
  BEGIN
    ${CLAIM_IDS}
    ${REMOVE_TIMERS}
  EXCEPTION WHEN ${CONFLICT} THEN
    RETURN json_build_object('outcome', 'conflict');
  END;
END IF;`;

const NAMED = `queue = item.queue AND name = item.name AND coalesce(key, '') = coalesce(item.key, '')
  AND key IS NOT DISTINCT FROM item.key`;

const insertListed = (table: string, list: List): string => {
  const columns = Object.keys(LISTS[list]);
  return `INSERT INTO ${table} (${columns}) SELECT ${columns} FROM ${rowsOf(list)}`;
};

/** The other lists, in the order of `Changes`. */
const APPLY = [
  given("addEvents", counting(1, "events", insertListed("events", "addEvents"))),
  forEach(
    "progress",
    `UPDATE events SET failures = item.failures, starts = item.starts, due = item.due, parked = item.parked
    WHERE queue = item.queue AND seq = item.seq;`,
  ),
  given("removeEvents", counting(-1, "events", deleteListed("events", "removeEvents"))),
  forEach(
    "cancel",
    counting(-1, "timers", `DELETE FROM timers WHERE ${NAMED}`) +
      counting(-1, "events", `DELETE FROM events WHERE ${NAMED}`),
  ),
  given(
    "addTimers",
    counting(1, "timers", insertListed("timers", "addTimers")) +
      signal(`SELECT owner FROM queues WHERE id = ANY (ARRAY(SELECT DISTINCT queue FROM ${rowsOf("addTimers")}))`),
  ),
  given(
    "states",
    `WITH listed AS (SELECT * FROM ${rowsOf("states")}),
    saved AS (INSERT INTO states (queue, key, data) SELECT queue, key, data FROM listed WHERE data IS NOT NULL
      ON CONFLICT (queue, key) DO UPDATE SET data = excluded.data)
    DELETE FROM states WHERE ctid = ANY (ARRAY(
      SELECT (SELECT ctid FROM states WHERE queue = listed.queue AND key = listed.key) FROM listed WHERE data IS NULL));`,
  ),
  forEach("settleIds", "UPDATE ids SET fate = item.fate, ended = item.ended WHERE cell = item.cell AND id = item.id;"),
  given(
    "addDead",
    `INSERT INTO dead_letters (cell, ${Object.keys(LISTS.addDead)})
      SELECT queue / ${QUEUES}, ${Object.keys(LISTS.addDead)} FROM ${rowsOf("addDead")};
    counted := counted || ARRAY(SELECT ROW(queue / ${QUEUES}, me, 0, 0, 0, 1)::usage FROM ${rowsOf("addDead")});`,
  ),
  given("addOutbox", `${insertListed("outbox", "addOutbox")};`),
  given("removeOutbox", `${deleteListed("outbox", "removeOutbox")};`),
  given(
    "replies",
    `INSERT INTO replies (session, data) SELECT "to", data FROM ${rowsOf("replies")}
      WHERE EXISTS (SELECT FROM sessions WHERE id = "to");
    ${signal(`SELECT "to" FROM ${rowsOf("replies")}`)}`,
  ),
].join("\n");

/** `CommitResult` as JSON has it. */
type Committed =
  | { readonly outcome: "committed"; readonly usage: ReadonlyArray<{ cell: number; usage: Usage }> }
  | { readonly outcome: "fenced"; readonly queues: ReadonlyArray<number> }
  | { readonly outcome: "conflict" };

/**
 * Takes the lists, `session`, its `cells`, the transaction's `serial`, and `call`, which counts each time one is sent.
 *
 * The session's row in `commits` makes a repeat wait for the first try, and tells it whether that took effect. It also
 * turns away a try that the network has held back until after a later one.
 */
export const COMMIT: Routine<Committed> = new Routine(
  "commit",
  `DECLARE me uuid := args->>'session'; is_new boolean; lost integer[]; done bigint; counted usage[] := '{}';
  BEGIN
    ${SYNC}
    INSERT INTO commits (session, call, time) VALUES (me, (args->>'call')::bigint, now())
      ON CONFLICT (session) DO UPDATE SET call = excluded.call, time = excluded.time WHERE commits.call < excluded.call
      RETURNING serial IS NULL OR serial < (args->>'serial')::bigint INTO is_new;
    IF is_new THEN
      ${CHECK_LEASES}
      ${CLAIM}
      ${APPLY}
      IF counted <> '{}' THEN
        ${addUsage("SELECT cell, events, timers, bytes, dead_letters FROM unnest(counted)")}
      END IF;
      UPDATE commits SET serial = (args->>'serial')::bigint WHERE session = me;
    END IF;
    RETURN json_build_object('outcome', 'committed', 'usage', ${
    listOf(`SELECT value::integer AS cell, ${usageOf("value::integer")} AS usage
      FROM jsonb_array_elements(args->'cells')`)
  });
  END`,
);
