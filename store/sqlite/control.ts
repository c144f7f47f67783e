/** Looking at a cell's events, and acting on them from outside. */
import type { SQLInputValue } from "node:sqlite";
import type { Limit } from "../changes.ts";
import { CANCELLED, counterOf, IS_ASLEEP, IS_UNKEYED_TIMER, KEYED_STATES, RUN_NOW } from "../event_states.ts";
import type { Action, EventFilter, EventRow } from "../session.ts";
import type { Database } from "./database.ts";
import { ENTRIES, LIST, within } from "./queue.ts";
import { post, tellParents } from "./runs.ts";
import type { CellRow, Transaction } from "./transaction.ts";

/** Returns queries for the serials that a filter picks, and their values. Without a key or ids, each is in order. */
function pick(cell: number, { states, ids, key, serials }: EventFilter): [string[], ...SQLInputValue[]] {
  const own = `cell = ?1 AND ${key === null ? "?2 IS NULL" : "key = ?2"}`;
  const from = "SELECT serial FROM tidewell_events INDEXED BY tidewell_events";
  if (ids !== null || serials !== undefined) {
    const [source, column] = ids
      ? [`${from}_by_id`, "id"]
      : ["SELECT serial FROM tidewell_events NOT INDEXED", "serial"];
    const isWanted = `state IN (${
      states.map((state) => `'${state}'`)
    }) AND ${column} IN (SELECT value FROM json_each(?3))`;
    return [[`${source} WHERE ${own} AND ${isWanted}`], cell, key, JSON.stringify(ids ?? serials)];
  }
  const queries = states.map((state) => {
    const isByKey = key !== null && KEYED_STATES.includes(state);
    if (isByKey && state === "blocked") return `${from}_blocked WHERE ${own} AND state = 'blocked'`;
    if (isByKey) return `${from}_heads WHERE ${own} AND is_head AND state = '${state}'`;
    if (state === "running") return `${from}_listed WHERE ${own} AND state = 'running'`;
    return `${from}_by_state WHERE ${own} AND state = '${state}' AND state <> 'running'`;
  });
  return [queries, cell, key];
}

export function listEvents(
  database: Database,
  name: string,
  filter: EventFilter,
  after: number,
  limit: Limit,
  now: number,
): EventRow[] {
  const cell = database.get<CellRow>("SELECT * FROM tidewell_cells WHERE name = ?", name);
  if (cell === undefined) return [];
  const [queries, ...values] = pick(cell.id, filter);
  const { until = Number.MAX_SAFE_INTEGER, text = null } = filter.window ?? {};
  const serials = queries.flatMap((query) =>
    database.column<number>(
      `${query} AND serial > ? AND serial <= ? AND ${text === null ? "? IS NULL" : "instr(data, ?)"}
        AND (state <> 'done' OR ended > ?) ORDER BY serial LIMIT +?`,
      ...[...values, after, until, text, now - cell.ids_within, limit.rows],
    )
  );
  if (serials.length === 0) return [];
  const sizes = database.all<{ serial: number; size: number }>(
    `SELECT serial, length(data) + coalesce(length(result), 0) AS size FROM tidewell_events WHERE serial IN ${LIST} ORDER BY serial`,
    JSON.stringify(serials.sort((a, b) => a - b).slice(0, limit.rows)),
  );
  return database.all(
    `SELECT serial, state, key, id, priority, failures, coalesce(created, time) AS created, due, ended, error, result, data,
      iif(?, ${ENTRIES}, NULL) AS entries
    FROM tidewell_events WHERE serial IN ${LIST} ORDER BY serial`,
    ...[cell.is_workflow, JSON.stringify(within(sizes, limit.bytes).map(({ serial }) => serial))],
  );
}

export function control(transaction: Transaction, name: string, action: Action, filter: EventFilter): number | null {
  const { database, now } = transaction;
  const { id: cell, rekey_after, is_workflow } = transaction.cellNamed(name);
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
  const [queries, ...values] = pick(cell, filter);
  const serials = database.column<number>(queries.join(" UNION ALL "), ...values);
  const picked = `serial IN ${LIST}`;
  const hasBegun = action === "runNow" ? IS_ASLEEP : `(state = 'running' OR ${ENTRIES} > 0)`;
  const runs = new Set(
    is_workflow && action !== "kill" && action !== "purge"
      ? database.column<number>(
        `SELECT serial FROM tidewell_events WHERE ${picked} AND ${hasBegun}`,
        JSON.stringify(serials),
      )
      : [],
  );
  for (const run of runs) post(transaction, cell, run, { id: null, data: action === "runNow" ? RUN_NOW : CANCELLED });
  const list = JSON.stringify(serials.filter((serial) => !runs.has(serial)));
  transaction.signalAll(cell);
  if (action === "runNow") {
    database.run(`UPDATE tidewell_events SET due = min(due, ?) WHERE ${picked}`, now, list);
    return serials.length;
  }

  if (action !== "dismiss") tellParents(transaction, list);
  if (filter.key !== null && filter.ids === null) noteCancelled(transaction, cell, filter.key);
  const queue = transaction.queueOf(name);
  database.run(
    `UPDATE tidewell_workers SET is_stale = 1 WHERE cell = ? AND (? OR id IN (SELECT owner FROM tidewell_events WHERE ${picked}))`,
    ...[cell, Number(action === "purge"), list],
  );
  queue.touch(`SELECT DISTINCT key FROM tidewell_events WHERE ${picked}`, list);
  for (const counter of ["done", "dead", "queued", "scheduled", "retrying", "suspended"] as const) {
    const counted = `${picked} AND ${counterOf("state")} = '${counter}'`;
    queue.remove(counter, `${counted} AND ${action === "purge" ? "true" : "NOT is_claimed"}`, list);
    queue.end(counter, CANCELLED, counted, list);
  }
  queue.promote();
  for (const table of action === "purge" ? ["states", "state_parts"] : []) {
    database.run(`DELETE FROM tidewell_${table} WHERE cell = ? AND key = ?`, cell, filter.key);
  }
  return serials.length;
}

/** A file does not say which keys have requests without a row, so each worker that lives is told. */
function noteCancelled(transaction: Transaction, cell: number, key: string): void {
  const { database } = transaction;
  const workers = transaction.workersOf(cell);
  const sql = "UPDATE tidewell_workers SET cancelled = json_insert(coalesce(cancelled, '[]'), '$[#]', ?) WHERE id = ?";
  for (const { id, session, slot } of workers) if (database.isAlive(session, slot)) database.run(sql, key, id);
}
