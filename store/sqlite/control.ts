/** Looking at a cell's events, and acting on them from outside. */
import type { SQLInputValue } from "node:sqlite";
import type { Limit } from "../changes.ts";
import { CANCELLED, counterOf, type EventState, HEAD_STATES, IS_UNKEYED_TIMER } from "../event_states.ts";
import { type Action, type EventFilter, type EventRow, FEW } from "../session.ts";
import type { Database } from "./database.ts";
import { LIST, within } from "./queue.ts";
import type { Transaction } from "./transaction.ts";

/** The index that has the events of each state, if it is not `listed`. */
const INDEXES: Partial<Record<EventState, string>> = {
  scheduled: "timed",
  blocked: "blocked",
  waiting: "waiting",
  limited: "limited",
  done: "done",
};

/** Returns a query for the serials that a filter picks, and its values. With `isDense` it reads all events in order. */
function pick(cell: number, { states, ids, key }: EventFilter, isDense = false): [string, ...SQLInputValue[]] {
  const own = `cell = ?1 AND ${key === null ? "?2 IS NULL" : "key = ?2"}`;
  const isWanted = `${own} AND state IN (${states.map((state) => `'${state}'`)})`;
  const from = "SELECT serial FROM tidewell_events";
  if (ids !== null) {
    const named = "id IN (SELECT value FROM json_each(?3))";
    return [`${from} INDEXED BY tidewell_events_by_id WHERE ${isWanted} AND ${named}`, cell, key, JSON.stringify(ids)];
  }
  if (isDense) return [`${from} NOT INDEXED WHERE ${isWanted}`, cell, key];
  const queries = states.map((state) => {
    const index = key !== null && HEAD_STATES.includes(state) ? "heads" : INDEXES[state] ?? "listed";
    return `${from} INDEXED BY tidewell_events_${index} WHERE ${own} AND state = '${state}'`;
  });
  return [queries.join(" UNION ALL "), cell, key];
}

export function listEvents(
  database: Database,
  name: string,
  filter: EventFilter,
  after: number,
  limit: Limit,
  now: number,
): EventRow[] {
  const cell = database.get<{ id: number; ids_within: number }>(
    "SELECT id, ids_within FROM tidewell_cells WHERE name = ?",
    name,
  );
  if (cell === undefined) return [];
  const [all, ...allValues] = pick(cell.id, filter);
  const isDense = filter.key === null &&
    database.get(`SELECT 1 FROM (${all}) LIMIT 1 OFFSET ${FEW}`, ...allValues) !== undefined;
  const [picked, ...values] = pick(cell.id, filter, isDense);
  const sizes = database.all<{ serial: number; size: number }>(
    `SELECT serial, length(data) + coalesce(length(result), 0) AS size FROM (${picked}) CROSS JOIN tidewell_events USING (serial)
    WHERE serial > ? AND (state <> 'done' OR ended > ?) ORDER BY serial LIMIT +?`,
    ...[...values, after, now - cell.ids_within, limit.rows],
  );
  return database.all(
    `SELECT serial, state, key, id, priority, failures, coalesce(created, time) AS created, due, ended, error, result, data
    FROM tidewell_events WHERE serial IN ${LIST} ORDER BY serial`,
    JSON.stringify(within(sizes, limit.bytes).map(({ serial }) => serial)),
  );
}

export function control(transaction: Transaction, name: string, action: Action, filter: EventFilter): number | null {
  const { database, now } = transaction;
  const { id: cell, rekey_after } = transaction.cellNamed(name);
  const isUnkeyed = (index: string, condition: string): unknown =>
    database.get(
      `SELECT 1 FROM (SELECT coalesce(created, time) AS time FROM tidewell_events INDEXED BY tidewell_events_${index}
        WHERE cell = ? AND ${condition} LIMIT 1) WHERE time <= ?`,
      ...[cell, now],
    );
  if (
    filter.key !== null &&
    (rekey_after ?? isUnkeyed("listed", "state = 'new'") ?? isUnkeyed("unkeyed", IS_UNKEYED_TIMER)) !== undefined
  ) {
    return null;
  }
  const serials = database.column<number>(...pick(cell, filter));
  const [picked, list] = [`serial IN ${LIST}`, JSON.stringify(serials)];
  transaction.signalAll(cell);
  if (action === "runNow") {
    return database.run(`UPDATE tidewell_events SET due = min(due, ?) WHERE ${picked}`, now, list);
  }

  const queue = transaction.queueOf(name);
  database.run(
    `UPDATE tidewell_workers SET is_stale = 1 WHERE cell = ? AND (? OR id IN (SELECT owner FROM tidewell_events WHERE ${picked}))`,
    ...[cell, Number(action === "purge"), list],
  );
  queue.touch(`SELECT DISTINCT key FROM tidewell_events WHERE ${picked}`, list);
  for (const counter of ["queued", "scheduled", "retrying", "done", "dead"] as const) {
    const isRemoved = action === "purge" ? "true" : "NOT is_claimed";
    queue.remove(counter, `${picked} AND ${counterOf("state")} = '${counter}' AND ${isRemoved}`, list);
  }
  database.run(
    `UPDATE tidewell_events SET state = 'done', error = '${CANCELLED}', ended = ?, owner = NULL, name = NULL, size = 0 WHERE ${picked}`,
    ...[now, list],
  );
  queue.promote();
  for (const table of action === "purge" ? ["states", "state_parts"] : []) {
    database.run(`DELETE FROM tidewell_${table} WHERE cell = ? AND key = ?`, cell, filter.key);
  }
  return serials.length;
}
