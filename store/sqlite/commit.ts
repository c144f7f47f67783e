/** The steps of a commit for one cell. `../postgres/commit.ts` takes the same steps. */
import type { SQLInputValue } from "node:sqlite";
import { append, mailOf, post } from "./runs.ts";
import type { CellChanges, CellStatus, ClaimedEvent, OutboxRow, Report, StateWrite, Work } from "../changes.ts";
import { PAGE } from "../session.ts";
import { Bulk } from "./bulk.ts";
import { Permits } from "./permits.ts";
import { type Offer, type Queue, within } from "./queue.ts";
import type { CellRow, Transaction } from "./transaction.ts";

/** Revisions go up by one. */
const SAVE_STATES = new Bulk(3, (values) =>
  `INSERT OR FAIL INTO tidewell_states SELECT ?, * FROM (${values}) WHERE true
  ON CONFLICT DO UPDATE SET revision = excluded.revision, data = excluded.data WHERE revision = excluded.revision - 1`);

/** Undoes a transaction, because something was taken from a worker. */
export class Stale extends Error {
  constructor(readonly worker: number) {
    super();
  }
}

export function commitCell(transaction: Transaction, { cell: name, add, hasKeys, mail, work }: CellChanges): Report {
  const { database, counter, now } = transaction;
  const cell = transaction.cellNamed(name);
  const queue = transaction.queueOf(name);
  for (const letter of mail ?? []) post(transaction, cell.id, letter.run, letter);
  const me = work && checkIn(transaction, cell, work);
  const reclaimed = work?.reclaim ? queue.reclaim(work.worker, work.reclaim) : [];
  if (work) settle(transaction, cell, queue, work);
  if (work?.keying === cell.keying) setKeys(transaction, cell, queue, work);
  const agrees = work?.keying === cell.keying;
  const mayKey = agrees && (me!.youngestCode ?? work!.keyCode) === work!.keyCode;
  if (mayKey) Object.assign(cell, { is_keyless: Number(work!.keyCode === 0), ids_within: work!.ids.within });
  if (mayKey || work?.history) cell.is_workflow = Number(work!.history !== undefined);

  const changed = add.map((event) => (event.replaces || event.repeat !== undefined) && queue.supersede(event));
  queue.survey(name);
  if (work !== undefined && work.fetch.rows > 0) queue.resume(work.version, me!.youngestCode === null);
  const isBehind = queue.stage();
  queue.promote();
  const admission = { isBehind, expired: now - cell.ids_within };
  const keyedByNobody = cell.is_keyless ? 0 : null;
  const inbox = queue.takeInbox(name);
  queue.add(inbox, keyedByNobody, admission, undefined);
  const permits = new Permits(database, cell.id, now);
  const granted = work && (work.permits || !queue.isEmpty)
    ? permits.update(work.worker, work.permits, work.release)
    : [];
  const hasNewLimits = work?.isActive && work.fetch.rows > 0 && me!.youngestCode === null &&
    work.limitCode !== cell.limit_code;
  if (hasNewLimits) cell.limit_code = permits.wakeAll() ? null : work.limitCode;
  if (hasNewLimits) transaction.signalAll(cell.id, work.worker);

  const takesUnkeyed = mayKey && work!.isActive;
  const rekeyed = takesUnkeyed && cell.rekey_after !== null ? rekeyPage(transaction, cell, queue) : undefined;
  const barrier = queue.barrier;
  const mayClaim = agrees && !cell.is_paused && cell.limit_code !== null && cell.rekey_after === null &&
    (work!.hold === undefined || cell.holder === work!.worker);
  const { claimed = [], offer, isHeldUp } = mayClaim && work!.fetch.rows > 0
    ? claim(transaction, queue, work!, barrier)
    : {};

  const first = counter.last + 1;
  const keyedBy = hasKeys && mayKey ? work!.worker : keyedByNobody;
  const mayTakeAtOnce = barrier === undefined && keyedBy === work?.worker && work.permits === undefined && !isHeldUp;
  const admissions = queue.add(add, keyedBy, admission, mayTakeAtOnce ? offer : undefined)
    .map((it, index) => changed[index] ? "stored" : it);
  const mayHaveMore = inbox.length > 0 || (permits.hasWoken && !work!.permits) || (add.length > 0 && !mayTakeAtOnce);
  const isIdle = offer !== undefined && offer.rows > 0 && !mayHaveMore;
  const unkeyed = rekeyed ?? (takesUnkeyed ? queue.unkeyed(undefined) : []);

  const mayHaveTimers = work === undefined && (isBehind || add.some(({ due }) => due !== undefined));
  if (mayHaveTimers || (!takesUnkeyed && (inbox.length > 0 || (keyedBy === null && add.length > 0)))) {
    transaction.signalAll(cell.id, work?.worker);
  } else if (!isIdle && queue.hasWaiting) transaction.signalIdle(cell.id, work?.worker ?? 0);
  const report = (status: CellStatus, { adopted, owed }: Pick<Report, "adopted" | "owed">): Report => ({
    admissions,
    first,
    claimed,
    reclaimed,
    cancelled: me?.cancelled ? JSON.parse(me.cancelled) : null,
    granted,
    unkeyed,
    adopted,
    owed,
    status,
    mail: work?.history && (me!.is_signalled || work.reclaim) ? mailOf(database, cell.id, work.worker) : null,
    isIdle: !hasNewLimits && (isIdle || !mayClaim),
  });
  if (work === undefined) return report(transaction.statusOf(cell, cell.keying), { adopted: [], owed: null });

  const outbox = updateOutbox(transaction, cell.id, work, first + add.length);
  // A file has one worker for each cell, and writing this would cost a request its second sync.
  const bypassed = (): string[] => add.flatMap(({ key }, index) => admissions[index] === "bypassed" ? key ?? [] : []);
  const reserved = database.file ? "[]" : JSON.stringify([...work.reserved, ...bypassed()]);
  if (me!.is_signalled || me!.cancelled || me!.is_idle !== Number(isIdle) || me!.reserved !== reserved) {
    const sql =
      "UPDATE tidewell_workers SET is_signalled = 0, cancelled = NULL, is_idle = ?, reserved = ? WHERE id = ?";
    database.run(sql, Number(isIdle), reserved, work.worker);
  }
  const status = transaction.statusOf(cell, work.keying);
  if (status.counts.done !== undefined && work.done.length > 0) {
    queue.prune(admission.expired, work.ids.count, status.counts.done.events);
  }
  // The witness has a payload, so it is kept only while there is somebody to convince.
  if (agrees && status.workers === 1 && cell.rekey_after === null) cell.witness = null;
  return report(status, outbox);
}

interface WorkerRow {
  readonly is_stale: number;
  readonly is_idle: number;
  readonly is_signalled: number;
  readonly reserved: string;
  readonly cancelled: string | null;
  readonly key_code: number | null;
  /** That of the youngest active worker, if it is younger than this one. */
  readonly youngestCode: number | null;
}

/** Returns a worker's row. It throws `Stale` unless the worker has all its claims, or is reclaiming them. */
function checkIn(transaction: Transaction, cell: CellRow, { worker, reclaim, isActive, keyCode }: Work): WorkerRow {
  const { database } = transaction;
  if (reclaim !== undefined) transaction.addWorker(cell, worker, false);
  const row = database.recall<WorkerRow>(
    `SELECT is_stale, is_idle, is_signalled, reserved, cancelled, key_code, (SELECT key_code FROM tidewell_workers
      WHERE cell = me.cell AND id > me.id AND key_code IS NOT NULL ORDER BY id DESC) AS youngestCode
    FROM tidewell_workers me WHERE id = ?`,
    worker,
  );
  if (row === undefined || row.is_stale) throw new Stale(worker);
  if (isActive === (row.key_code === null)) {
    database.run("UPDATE tidewell_workers SET key_code = ? WHERE id = ?", isActive ? keyCode : null, worker);
    transaction.signalAll(cell.id, worker);
  }
  return row;
}

/** A holder is held up by events that run elsewhere, which an earlier release has begun under keys of its own. */
function claim(
  { database }: Transaction,
  queue: Queue,
  { worker, fetch, reserved, permits, hold }: Work,
  barrier: number | undefined,
): { claimed?: ClaimedEvent[]; offer?: Offer; isHeldUp?: boolean } {
  const sql = "SELECT value FROM tidewell_workers workers, json_each(reserved) WHERE cell = ? AND workers.id <> ?";
  const othersReserve = new Set(database.file ? [] : database.column<string>(sql, queue.cell, worker));
  if (hold && !database.file && (othersReserve.size > 0 || queue.runsElsewhere(worker))) {
    return { offer: { worker, rows: fetch.rows, othersReserve }, isHeldUp: true };
  }
  const claimed = queue.claim(
    worker,
    fetch,
    barrier ?? Number.MAX_SAFE_INTEGER,
    [...othersReserve, ...reserved],
    !!permits,
  );
  const isFull = claimed.reduce((bytes, { size }) => bytes + size, 0) >= fetch.bytes;
  return { claimed, offer: { worker, rows: isFull ? 0 : fetch.rows - claimed.length, othersReserve } };
}

/** Stores what the worker has done. */
function settle(transaction: Transaction, cell: CellRow, queue: Queue, work: Work): void {
  const { worker, hold } = work;
  if (work.history) append(transaction.database, cell.id, work.history);
  queue.finish(work.done, work.results);
  for (const setback of work.setbacks) queue.setBack(setback);
  queue.release(worker, work.release);
  for (const timer of work.cancel) queue.cancel(worker, timer);
  if (saveStates(transaction, cell.id, work.states) < work.states.length) throw new Stale(worker);

  const givesUp = !hold && cell.holder === worker;
  if (hold) cell.holder ??= worker;
  if (givesUp) cell.holder = null;
  if (givesUp || work.reclaim || work.setbacks.some(({ state }) => state === "deferred")) {
    transaction.signalAll(cell.id, worker);
  }
  if (work.subscribers) cell.subscribers = JSON.stringify(work.subscribers);
}

/** Returns how many states had the revision that was expected. */
function saveStates({ database }: Transaction, cell: number, states: ReadonlyArray<StateWrite>): number {
  const values: SQLInputValue[] = [];
  let removed = 0;
  for (const { key, expected, revision, data, parts } of states) {
    const from = "FROM tidewell_states WHERE cell = ? AND key = ? AND revision = ?";
    // In a file, no other worker can have removed it.
    if (!database.file && expected > 0 && !database.get(`SELECT 1 ${from}`, cell, key, expected)) return 0;
    if (data === null) removed += database.run(`DELETE ${from}`, cell, key, expected);
    else values.push(key, revision, data);
    if (parts === undefined) continue;
    database.run("DELETE FROM tidewell_state_parts WHERE cell = ? AND key = ? AND part >= ?", cell, key, parts.from);
    for (const [index, text] of parts.texts.entries()) {
      database.run("INSERT INTO tidewell_state_parts VALUES (?, ?, ?, ?)", cell, key, parts.from + index, text);
    }
  }
  return removed + SAVE_STATES.run(database, [cell], values);
}

function setKeys(transaction: Transaction, cell: CellRow, queue: Queue, { worker, keys, rekey }: Work): void {
  if (rekey !== undefined) {
    Object.assign(cell, { keying: cell.keying + 1, rekey_after: 0, rekey_until: transaction.counter.last });
    cell.witness = JSON.stringify({ ...rekey, keyedBy: worker });
    transaction.database.run("UPDATE tidewell_workers SET is_stale = 1 WHERE cell = ? AND id <> ?", cell.id, worker);
    transaction.signalAll(cell.id, worker);
  } else if (keys !== undefined) {
    queue.setKeys(worker, keys, cell.rekey_after !== null);
    if (cell.rekey_after !== null) cell.rekey_after = Math.max(cell.rekey_after, keys.at(-1)!.serial);
  }
}

/** Returns the next page of a rekeying, or ends that. */
function rekeyPage(transaction: Transaction, cell: CellRow, queue: Queue): Report["unkeyed"] | undefined {
  const page = queue.unkeyed([cell.rekey_after!, cell.rekey_until!]);
  if (page.length > 0) return page;
  cell.rekey_after = null;
  transaction.signalAll(cell.id);
}

function updateOutbox(
  { database, counter }: Transaction,
  cell: number,
  { worker, addOutbox, removeOutbox, releaseOutbox, adopt }: Work,
  first: number,
): Pick<Report, "adopted" | "owed"> {
  for (const [index, { recipient, data }] of addOutbox.entries()) {
    database.run("INSERT INTO tidewell_outbox VALUES (?, ?, ?, ?, ?)", first + index, cell, recipient, worker, data);
    counter.last = Math.max(counter.last, first + index);
  }
  for (const serial of removeOutbox) database.run("DELETE FROM tidewell_outbox WHERE serial = ?", serial);
  for (const serial of releaseOutbox) database.run("UPDATE tidewell_outbox SET owner = NULL WHERE serial = ?", serial);
  if (adopt === undefined) return { adopted: [], owed: null };

  const owed = "FROM tidewell_outbox WHERE cell = ? AND owner IS NULL";
  const found = adopt.flatMap((recipient) => {
    const sql = `SELECT serial, length(data) AS size ${owed} AND recipient = ? ORDER BY serial LIMIT +?`;
    return database.all<{ serial: number; size: number }>(sql, cell, recipient, PAGE.rows);
  });
  const adopted = within(found, PAGE.bytes).map(({ serial }) => {
    const sql = "UPDATE tidewell_outbox SET owner = ? WHERE serial = ? RETURNING serial, recipient, data";
    return database.get<OutboxRow>(sql, worker, serial)!;
  });
  const counts = database.all<{ recipient: string; n: number }>(
    `SELECT recipient, count(*) AS n ${owed} GROUP BY 1`,
    cell,
  );
  return { adopted, owed: Object.fromEntries(counts.map(({ recipient, n }) => [recipient, n])) };
}
