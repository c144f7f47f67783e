import type { SQLInputValue } from "node:sqlite";
import type { Changes, CommitResult } from "../session.ts";
import type { Database } from "./database.ts";
import { Insert } from "./insert.ts";
import { UsageChange } from "./usage.ts";

const EVENTS = new Insert("events", ["queue", "seq", "key", "name", "size", "time", "data"]);
const STATES = new Insert("states", ["queue", "key", "data"], "ON CONFLICT DO UPDATE SET data = excluded.data");

/** Returns why the changes must not be made, if there is a reason. It writes nothing. */
export function objectionTo(database: Database, changes: Changes): CommitResult | undefined {
  const lost = changes.leases.filter(({ queue, epoch }) => {
    return !database.get("SELECT 1 FROM cells WHERE id = ? AND epoch = ? AND owned = 1", queue, epoch);
  });
  if (lost.length > 0) return { outcome: "fenced", queues: lost.map(({ queue }) => queue) };
  const isTaken = changes.claimIds.some(({ cell, id, expired }) => {
    const sql = "SELECT 1 FROM ids WHERE cell = ? AND id = ? AND (ended IS NULL OR ended > ?)";
    return database.get(sql, cell, id, expired);
  });
  const isGone = changes.removeTimers.some(({ serial }) => {
    return !database.get("SELECT 1 FROM timers WHERE serial = ?", serial);
  });
  return isTaken || isGone ? { outcome: "conflict" } : undefined;
}

/** Makes the changes, inside a transaction. */
export function apply(database: Database, changes: Changes): void {
  const usage = new UsageChange();
  for (const { cell, id } of changes.claimIds) {
    database.run("REPLACE INTO ids (cell, id, fate) VALUES (?, ?, 'waiting')", cell, id);
  }
  for (const { serial, queue, due, size } of changes.removeTimers) {
    database.run("DELETE FROM timers WHERE serial = ?", serial);
    usage.countTimer(queue, due, size, -1);
  }
  applyToEvents(database, changes, usage);
  applyToTimers(database, changes, usage);
  const states: SQLInputValue[] = [];
  for (const { queue, key, data } of changes.states) {
    if (data === null) database.run("DELETE FROM states WHERE queue = ? AND key = ?", queue, key);
    else states.push(queue, key, data);
  }
  STATES.write(database, states);
  for (const { cell, id, fate, ended } of changes.settleIds) {
    database.run("UPDATE ids SET fate = ?, ended = ? WHERE cell = ? AND id = ?", fate, ended, cell, id);
  }
  for (const { queue, id, key, size, time, attempts, reason, data } of changes.addDead) {
    const sql =
      "INSERT INTO dead_letters (queue, id, key, size, time, attempts, reason, data) VALUES (?,?,?,?,?,?,?,?)";
    database.run(sql, queue, id, key, size, time, attempts, reason, data);
    usage.countDeadLetters(queue, 1);
  }
  for (const { queue, seq, data } of changes.addOutbox) {
    database.run("INSERT INTO outbox (queue, seq, data) VALUES (?, ?, ?)", queue, seq, data);
  }
  for (const { queue, seq } of changes.removeOutbox) {
    database.run("DELETE FROM outbox WHERE queue = ? AND seq = ?", queue, seq);
  }
  usage.write(database);
}

function applyToEvents(database: Database, changes: Changes, usage: UsageChange): void {
  const events: SQLInputValue[] = [];
  for (const { queue, seq, key, name, size, time, data } of changes.addEvents) {
    events.push(queue, seq, key, name, size, time, data);
    usage.countEvent(queue, size, 1);
  }
  EVENTS.write(database, events);
  for (const { queue, seq, failures, starts, due, parked } of changes.progress) {
    const sql = "UPDATE events SET failures = ?, starts = ?, due = ?, parked = ? WHERE queue = ? AND seq = ?";
    database.run(sql, failures, starts, due, Number(parked), queue, seq);
  }
  for (const { queue, from, to } of runsOf(changes.removeEvents)) {
    const range = "FROM events WHERE queue = ? AND seq BETWEEN ? AND ?";
    const { bytes } = database.get<{ bytes: number }>(`SELECT total(size) AS bytes ${range}`, queue, from, to)!;
    usage.countRemovedEvents(queue, database.run(`DELETE ${range}`, queue, from, to), bytes);
  }
}

/** Events mostly end in the order of their `seq`, so that a few ranges hold them all. */
function runsOf(rows: Changes["removeEvents"]): Array<{ queue: number; from: number; to: number }> {
  const runs: ReturnType<typeof runsOf> = [];
  for (const { queue, seq } of rows.toSorted((a, b) => a.queue - b.queue || a.seq - b.seq)) {
    const last = runs.at(-1);
    if (last?.queue === queue && last.to === seq - 1) last.to = seq;
    else runs.push({ queue, from: seq, to: seq });
  }
  return runs;
}

function applyToTimers(database: Database, changes: Changes, usage: UsageChange): void {
  for (const { queue, key, name } of changes.cancel) {
    const named = "WHERE queue = ? AND name = ? AND key IS ?";
    const timers = `DELETE FROM timers INDEXED BY timers_by_name ${named} RETURNING due, size`;
    for (const { due, size } of database.all<{ due: number; size: number }>(timers, queue, name, key)) {
      usage.countTimer(queue, due, size, -1);
    }
    const events = `DELETE FROM events INDEXED BY events_by_name ${named} RETURNING size`;
    for (const { size } of database.all<{ size: number }>(events, queue, name, key)) usage.countEvent(queue, size, -1);
  }
  for (const { queue, due, key, name, size, data } of changes.addTimers) {
    const sql = "INSERT INTO timers (queue, due, key, name, size, data) VALUES (?, ?, ?, ?, ?, ?)";
    database.run(sql, queue, due, key, name, size, data);
    usage.countTimer(queue, due, size, 1);
  }
}
