/**
 * The histories of a workflow's runs. `../postgres/runs.ts` takes the same steps.
 *
 * A run's entries are the parts from 1 up, and its mail the parts from -1 down. What must hold: a run that has mail
 * which it has not seen is due, or its worker is signalled; a history goes with its event's row.
 */
import type { HistoryEntry, Mail, Parent, Report } from "../changes.ts";
import { CANCELLED, IS_ASLEEP, MESSAGE } from "../event_states.ts";
import { type KnownHistory, LARGEST_RUN, MOST_MESSAGES, type Notified, type StoredHistory } from "../session.ts";
import { Bulk } from "./bulk.ts";
import type { Database } from "./database.ts";
import { LIST } from "./queue.ts";
import type { Transaction } from "./transaction.ts";

const APPEND = new Bulk(
  3,
  (values) => `INSERT OR FAIL INTO tidewell_history (cell, run, part, data) SELECT ?, * FROM (${values})`,
);

export function append(database: Database, cell: number, entries: ReadonlyArray<HistoryEntry>): void {
  APPEND.run(database, [cell], entries.flatMap(({ run, part, data }) => [run, part, data]));
}

/** Gives mail to a run that is open, and adds `size` to the run's own. Returns whether it has. */
export function post(transaction: Transaction, cell: number, run: number, { id, data }: Mail, size = 0): boolean {
  const { database, now } = transaction;
  if (hasMail(database, run, id)) return false;
  const row = database.get<{ mail: number; due: number | null; owner: number | null }>(
    `UPDATE OR FAIL tidewell_events SET mail = mail + 1, size = size + ?, due = iif(${IS_ASLEEP}, 0, due)
    WHERE serial = ? AND cell = ? AND state NOT IN ('done', 'dead') RETURNING mail, due, owner`,
    ...[size, run, cell],
  );
  if (row === undefined) return false;
  database.run("INSERT INTO tidewell_history VALUES (?, ?, ?, ?, ?, ?)", cell, run, -row.mail, now, id, data);
  if (row.owner !== null) transaction.signal(row.owner);
  else if (row.due === 0) transaction.signalAll(cell);
  return true;
}

export function notify(transaction: Transaction, name: string, id: string, message: Mail): Notified {
  const { database } = transaction;
  const cell = transaction.cellNamed(name);
  const run = database.get<{ serial: number; mail: number; size: number }>(
    `SELECT serial, mail, size FROM tidewell_events INDEXED BY tidewell_events_by_id
    WHERE cell = ? AND id = ? AND is_claimed ORDER BY serial DESC LIMIT 1`,
    ...[cell.id, id],
  );
  if (run === undefined || (cell.joins > 0 && !cell.is_workflow)) return "unknown";
  if (hasMail(database, run.serial, message.id)) return "repeat";
  const sql = "SELECT count(*) FROM tidewell_history WHERE run = ? AND id >= ?";
  const count = run.mail < MOST_MESSAGES ? 0 : database.value<number>(sql, run.serial, MESSAGE)!;
  if (count >= MOST_MESSAGES || run.size >= LARGEST_RUN) return "full";
  return post(transaction, cell.id, run.serial, message, message.data.length) ? "taken" : "unknown";
}

/** Tells the parents of some events that those are cancelled. */
export function tellParents(transaction: Transaction, serials: string): void {
  const sql = `SELECT parent, id FROM tidewell_events WHERE serial IN ${LIST} AND parent IS NOT NULL`;
  for (const { parent, id } of transaction.database.all<{ parent: string; id: string }>(sql, serials)) {
    const [cell, run]: Parent = JSON.parse(parent);
    post(transaction, transaction.cellNamed(cell).id, run, { id, data: CANCELLED });
  }
}

export function mailOf(database: Database, cell: number, worker: number): Report["mail"] {
  return database.all(
    `SELECT serial, mail FROM tidewell_events INDEXED BY tidewell_events_listed
    WHERE cell = ? AND state = 'running' AND owner = ? AND mail > 0`,
    ...[cell, worker],
  );
}

export function readHistories(
  database: Database,
  name: string,
  runs: ReadonlyArray<KnownHistory>,
  bytes: number,
): StoredHistory[] {
  const cell = database.value<number>("SELECT id FROM tidewell_cells WHERE name = ?", name)!;
  const histories: StoredHistory[] = [];
  for (let left = bytes; left > 0 && histories.length < runs.length;) {
    const { run, entries, mail } = runs[histories.length];
    // One statement, so that no entry speaks of mail that is missing.
    const rows = database.all<Mail & { part: number; time: number }>(
      `SELECT part, time, id, data FROM tidewell_history WHERE cell = ?1 AND run = ?2 AND part < ?3
      UNION ALL SELECT part, time, id, data FROM tidewell_history WHERE cell = ?1 AND run = ?2 AND part > ?4 ORDER BY part`,
      ...[cell, run, -mail, entries],
    );
    histories.push({
      entries: rows.filter(({ part }) => part > 0).map(({ data }) => data),
      mail: rows.filter(({ part }) => part < 0).map(({ id, time, data }) => ({ id, time, data })).reverse(),
    });
    left -= rows.reduce((sum, { data }) => sum + data.length, 0);
  }
  return histories;
}

function hasMail(database: Database, run: number, id: string | null): boolean {
  return id !== null && database.get("SELECT 1 FROM tidewell_history WHERE run = ? AND id = ?", run, id) !== undefined;
}
