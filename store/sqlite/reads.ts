import type { SQLInputValue } from "node:sqlite";
import type { StoredEvent, StoredTimer } from "../rows.ts";
import type { Due, Limit } from "../session.ts";
import type { Database } from "./database.ts";

/** SQLite has no booleans. */
type EventColumns = Omit<StoredEvent, "parked"> & { readonly parked: number; readonly blocked?: number };

/** Reads the rows of `from` within a limit. The sizes are read first, so that no data past the limit is loaded. */
export function readWithin<Row>(
  database: Database,
  columns: string,
  from: string,
  limit: Limit,
  ...values: SQLInputValue[]
): Row[] {
  const sizes = `SELECT size FROM ${from} LIMIT ?`;
  const { bytes } = database.get<{ bytes: number }>(
    `SELECT total(size) AS bytes FROM (${sizes})`,
    ...values,
    limit.rows,
  )!;
  if (bytes === 0) return [];
  const rows = bytes <= limit.bytes
    ? limit.rows
    : within(database.all<{ size: number }>(sizes, ...values, limit.rows), limit).length;
  return database.all<Row>(`SELECT ${columns} FROM ${from} LIMIT ?`, ...values, rows);
}

function within<Row extends { readonly size: number }>(rows: ReadonlyArray<Row>, limit: Limit): Row[] {
  let count = 0;
  for (let bytes = 0; count < Math.min(rows.length, limit.rows) && bytes < limit.bytes; count++) {
    bytes += rows[count].size;
  }
  return rows.slice(0, count);
}

function eventOf(row: EventColumns): StoredEvent {
  const { queue, seq, key, name, data, size, time, failures, starts, due } = row;
  return { queue, seq, key, name, data, size, time, failures, starts, due, parked: row.parked === 1 };
}

/** See `Session.readEvents`. */
export function readEvents(
  database: Database,
  queue: number,
  after: number,
  limit: Limit,
): Array<StoredEvent & { blocked: boolean }> {
  const columns = `*, parked OR EXISTS (SELECT 1 FROM events head INDEXED BY parked_by_key
    WHERE head.queue = events.queue AND head.key = events.key AND head.parked = 1) AS blocked`;
  const from = "events WHERE queue = ? AND seq > ? ORDER BY seq";
  const rows = readWithin<EventColumns>(database, columns, from, limit, queue, after);
  return rows.map((row) => Object.assign(eventOf(row), { blocked: row.blocked === 1 }));
}

/** Reads one range of `Session.readKeys`. */
export function readKey(
  database: Database,
  { queue, key, after, upTo }: { queue: number; key: string; after: number; upTo: number },
  limit: Limit,
): StoredEvent[] {
  const from = "events INDEXED BY events_by_key WHERE queue = ? AND key = ? AND seq > ? AND seq <= ? ORDER BY seq";
  return readWithin<EventColumns>(database, "*", from, limit, queue, key, after, upTo).map(eventOf);
}

const TIMERS = "timers INDEXED BY timers_by_due WHERE queue = ?";
const PARKED = "events INDEXED BY parked_by_due WHERE queue = ? AND parked = 1";

/** The earliest `due` in a queue, after skipping this many timers and parked events. */
export function nextDue(database: Database, queue: number, timers = 0, parked = 0): number | undefined {
  const dueAfter = (from: string, skipped: number): number => {
    const sql = `SELECT due FROM ${from} ORDER BY due LIMIT 1 OFFSET ?`;
    return database.get<{ due: number }>(sql, queue, skipped)?.due ?? Infinity;
  };
  const next = Math.min(dueAfter(TIMERS, timers), dueAfter(PARKED, parked));
  return next === Infinity ? undefined : next;
}

/** See `Session.readDue`. */
export function readDue(database: Database, queues: ReadonlyArray<number>, now: number, limit: Limit): Due {
  const read = <Row>(from: string): Row[] => {
    return queues.flatMap((queue) => readWithin<Row>(database, "*", from, limit, queue, now));
  };
  const allTimers = read<StoredTimer>(`${TIMERS} AND due <= ? ORDER BY due, serial`).map((row) => ({ ...row }));
  const allParked = read<EventColumns>(`${PARKED} AND due <= ? ORDER BY due`).map(eventOf);
  const timers = within(allTimers.sort((a, b) => a.due - b.due || a.serial - b.serial), limit);
  const parked = within(allParked.sort((a, b) => a.due - b.due), limit);
  const next = Math.min(...queues.map((queue) => {
    const [takenTimers, takenParked] = [timers, parked].map((rows) => rows.filter((it) => it.queue === queue).length);
    return nextDue(database, queue, takenTimers, takenParked) ?? Infinity;
  }));
  return { timers, parked, next: next === Infinity ? undefined : next };
}
