import { setTimeout as sleep } from "node:timers/promises";
import type { Changes, CommitResult, InboxEvent, KeyedEvent, Limit, Mail, StoredState } from "../changes.ts";
import { environment } from "../environment.ts";
import { StoreFailed, StoreLocked } from "../errors.ts";
import { IS_TIMED } from "../event_states.ts";
import type { Action, DeadEvent, DeadFilter, EventFilter, EventRow, Joined, KnownHistory } from "../session.ts";
import type { KnownState, Notified, Poll, PollRequest, Reservation, Session, StoredHistory } from "../session.ts";
import { type CellOverview, MISFIT_PAUSE } from "../session.ts";
import { commitCell, Stale } from "./commit.ts";
import { control, listEvents } from "./control.ts";
import { Database } from "./database.ts";
import { failureOf } from "./faults.ts";
import { overview, windowAfter } from "./overview.ts";
import { within } from "./queue.ts";
import { SqliteRecords } from "./records.ts";
import { notify, readHistories } from "./runs.ts";
import { Transaction } from "./transaction.ts";

export interface SessionSettings {
  /** It is `Infinity` for a file, where a lock shows who is alive. */
  readonly lease: number;
  /** The clock of the leases. */
  readonly now: () => number;
  readonly lockTimeout: number;
}

type SavedState = readonly [worker: number, key: string, revision: number];

const CELL = "(SELECT id FROM tidewell_cells WHERE name = ?)";

const DEAD = `FROM tidewell_events INDEXED BY tidewell_events_listed WHERE cell = ${CELL} AND state = 'dead'`;

/** The workers of a session that have reason to commit. It steps through the inbox by its cells. */
const SIGNALLED = `WITH RECURSIVE inboxes (name) AS (
    SELECT min(cell) FROM tidewell_inbox
    UNION ALL SELECT (SELECT min(cell) FROM tidewell_inbox WHERE cell > name) FROM inboxes WHERE name IS NOT NULL)
  SELECT id FROM tidewell_workers WHERE session = ?1 AND is_signalled
  UNION ALL SELECT workers.id FROM inboxes CROSS JOIN tidewell_cells cells USING (name)
    CROSS JOIN tidewell_workers workers ON cell = cells.id WHERE session = ?1`;

const UNDISTURBED =
  `SELECT reserved FROM tidewell_workers workers WHERE id = ? AND is_idle AND NOT is_signalled AND NOT is_stale
  AND NOT EXISTS (SELECT 1 FROM tidewell_inbox WHERE cell = (SELECT name FROM tidewell_cells WHERE id = workers.cell))`;

/** How many events of each kind a new worker compares its keys with, and the largest of them. */
const SAMPLE = "AND size < 16384 LIMIT 64";

/** A session on a SQLite database. */
export class SqliteSession implements Session {
  readonly address: string = crypto.randomUUID();
  readonly clockOffset = 0;
  readonly hearsSignals = true;
  readonly records: SqliteRecords;
  readonly #listeners: Array<() => void> = [];
  /** The latest commit, for its repeat. If it has only saved `states`, those show whether a file has it. */
  #last: { readonly serial: number; readonly result: CommitResult; readonly states: SavedState[] } | undefined;
  #hasRow = false;
  #isClosed = false;

  constructor(readonly database: Database, readonly settings: SessionSettings) {
    this.records = new SqliteRecords(database);
    database.listeners.set(this.address, () => this.#listeners.forEach((listener) => listener()));
  }

  static async open(name: string, file: string, lockTimeout: number, mayMigrate: boolean): Promise<SqliteSession> {
    if (environment("DENO_DEPLOY") || environment("DENO_DEPLOYMENT_ID")) {
      const advice = "Assign a database to the app, and use postgres(url) with its DATABASE_URL";
      throw new StoreFailed(name, `is a file, which each instance on Deno Deploy has to itself and loses. ${advice}`);
    }
    const database = await whenUnlocked(lockTimeout, () => Database.open(name, file, mayMigrate)).catch((error) => {
      throw failureOf(name, error);
    });
    return new SqliteSession(database, { lease: Infinity, now: Date.now, lockTimeout });
  }

  get lease(): number {
    return this.settings.lease;
  }

  get hasOtherWriters(): boolean {
    return this.database.hasOtherWriters;
  }

  onSignal(listener: () => void): void {
    this.#listeners.push(listener);
  }

  async commit({ serial, now, cells, replies }: Changes): Promise<CommitResult> {
    const { database } = this;
    let stale: Stale | undefined;
    return await this.#write(now, (transaction): CommitResult => {
      if (serial <= (this.#last?.serial ?? 0) && this.#isStored(serial)) return this.#last!.result;
      const before = database.changes;
      try {
        const result = { reports: cells.map((changes) => commitCell(transaction, changes)) };
        for (const { to, data } of replies) {
          const sql = "INSERT INTO tidewell_replies SELECT ?, id, ? FROM tidewell_sessions WHERE id = ?";
          if (database.run(sql, ++transaction.counter.last, data, to) > 0) transaction.signalled.add(to);
        }
        // A transaction that changes nothing costs no sync, and one that only saves states needs no page for its serial.
        const states = savedBy(cells);
        const hasMore = database.changes - before > states.length;
        if (hasMore || this.lease < Infinity) this.#renew(transaction, serial);
        this.#last = { serial, result, states: hasMore ? [] : states };
        return result;
      } catch (error) {
        if (error instanceof Stale) stale = error;
        throw error;
      }
    }).catch((error) => stale ? { stale: stale.worker } : Promise.reject(error));
  }

  statementFor(cell: string, { id, due, priority, data }: InboxEvent): [string, Array<string | null>] {
    const sql = "INSERT INTO tidewell_inbox (cell, id, due, priority, data) VALUES (?, ?, ?, ?, ?)";
    return [sql, [cell, id, due, priority, data].map((value) => value?.toString() ?? null)];
  }

  listEvents(
    cell: string,
    filter: EventFilter,
    after: number,
    limit: Limit,
    now: number,
  ): Promise<ReadonlyArray<EventRow>> {
    return this.database.read(() => listEvents(this.database, cell, filter, after, limit, now));
  }

  windowAfter(cell: string, after: number, rows: number): Promise<number | null> {
    return this.database.read(() => windowAfter(this.database, cell, after, rows));
  }

  overview(now: number, cell?: string): Promise<ReadonlyArray<CellOverview>> {
    return this.database.read(() => overview(this.database, now, cell ?? null));
  }

  control(cell: string, action: Action, filter: EventFilter, now: number): Promise<number | null> {
    return this.#write(now, (transaction) => control(transaction, cell, action, filter));
  }

  notify(cell: string, id: string, message: Mail, now: number): Promise<Notified> {
    return this.#write(now, (transaction) => notify(transaction, cell, id, message));
  }

  readHistories(cell: string, runs: ReadonlyArray<KnownHistory>, bytes: number): Promise<ReadonlyArray<StoredHistory>> {
    return this.database.read(() => readHistories(this.database, cell, runs, bytes));
  }

  setPaused(name: string, isPaused: boolean): Promise<void> {
    return this.#write(0, (transaction) => {
      const cell = transaction.cellNamed(name);
      cell.is_paused = Number(isPaused);
      transaction.signalAll(cell.id);
    });
  }

  listDead(cell: string, after: number, limit: Limit): Promise<ReadonlyArray<DeadEvent>> {
    const { database } = this;
    const from = `${DEAD} AND place > ? ORDER BY place LIMIT +?`;
    return database.read(() => {
      const rows = within(database.all<{ size: number }>(`SELECT size ${from}`, cell, after, limit.rows), limit.bytes);
      return database.all<DeadEvent>(`SELECT place, data, error, failures, ended ${from}`, cell, after, rows.length);
    });
  }

  removeDead(cell: string, filter: DeadFilter, redriveAt: number | null): Promise<{ count: number; upTo: number }> {
    return this.#write(0, (transaction) => {
      const { database } = this;
      const upTo = filter.upTo ?? transaction.counter.last;
      const from = filter.ids === null
        ? `${DEAD} AND ? IS NULL`
        : `FROM tidewell_events INDEXED BY tidewell_events_by_id
        WHERE cell = ${CELL} AND state = 'dead' AND id IN (SELECT value FROM json_each(?))`;
      const picked = `serial IN (SELECT serial ${from} AND place <= ? ORDER BY place LIMIT +?)`;
      const values = [cell, filter.ids && JSON.stringify(filter.ids), upTo, filter.limit];
      const count = redriveAt === null ? transaction.queueOf(cell).remove("dead", picked, ...values) : database.run(
        `UPDATE tidewell_events SET state = 'scheduled', due = ?, keyed_by = NULL, failures = 0, ended = NULL WHERE ${picked}`,
        ...[redriveAt, ...values],
      );
      transaction.signalAll(transaction.cellNamed(cell).id);
      return { count, upTo };
    });
  }

  redirect(cell: string, from: string, to: string | null): Promise<number> {
    return this.#write(0, (transaction) => {
      const { id } = transaction.cellNamed(cell);
      const where = "WHERE cell = ? AND owner IS NULL AND recipient = ?";
      transaction.signalAll(id);
      return to === null
        ? this.database.run(`DELETE FROM tidewell_outbox ${where}`, id, from)
        : this.database.run(`UPDATE tidewell_outbox SET recipient = ? ${where}`, to, id, from);
    });
  }

  join(name: string): Promise<Joined> {
    return whenUnlocked(this.settings.lockTimeout, () =>
      this.#write(this.settings.now(), (transaction) => {
        const cell = transaction.cellNamed(name);
        const worker = ++transaction.counter.last;
        this.#renew(transaction);
        transaction.sweepSessions();
        transaction.addWorker(cell, worker, true);
        transaction.signalAll(cell.id, worker);
        this.database.run(
          `UPDATE tidewell_events INDEXED BY tidewell_events_timed SET due = 0
          WHERE cell = ? AND ${IS_TIMED} AND due <= ? AND state || '' = 'suspended' AND error IS NOT NULL`,
          ...[cell.id, transaction.now + MISFIT_PAUSE],
        );
        const sample = [["listed", "running"], ["listed", "retrying"], ["blocked", "blocked"]].flatMap((
          [index, state],
        ) =>
          this.database.all<KeyedEvent>(
            `SELECT key, keyed_by AS keyedBy, data FROM tidewell_events INDEXED BY tidewell_events_${index}
            WHERE cell = ? AND state = '${state}' ${SAMPLE}`,
            cell.id,
          )
        );
        return { worker, subscribers: JSON.parse(cell.subscribers), sample, status: transaction.statusOf(cell, null) };
      }));
  }

  leave(worker: number): Promise<void> {
    return this.#write(this.settings.now(), (transaction) => transaction.removeWorkers("id = ?", false, worker));
  }

  /** A file has one worker for each cell, so there it only looks. That needs no sync, since nobody is told what it saw. */
  reserve(reservations: ReadonlyArray<Reservation>): Promise<ReadonlyArray<number>> {
    const { database } = this;
    const reserve = ({ worker, keys }: Reservation): boolean => {
      const row = database.recall<{ reserved: string }>(UNDISTURBED, worker);
      if (row === undefined || database.file) return row !== undefined;
      const reserved = JSON.stringify([...JSON.parse(row.reserved), ...keys]);
      return database.run("UPDATE tidewell_workers SET reserved = ? WHERE id = ?", reserved, worker) > 0;
    };
    return database.glance(() => reservations.filter(reserve).map(({ worker }) => worker));
  }

  async poll({ received, knownCells, mayEvict }: PollRequest): Promise<Poll> {
    const { database, address } = this;
    const now = this.settings.now();
    if (this.lease < Infinity || received.length > 0) {
      await this.#write(now, (transaction) => {
        this.#renew(transaction);
        for (const serial of received) database.run("DELETE FROM tidewell_replies WHERE serial = ?", serial);
        const expired = mayEvict
          ? database.column<string>("SELECT id FROM tidewell_sessions WHERE expires < ?", now)
          : [];
        for (const session of expired) transaction.removeSession(session, true);
      });
    }
    return await database.read(() => ({
      signalled: database.column(SIGNALLED, address),
      replies: database.all("SELECT serial, data FROM tidewell_replies WHERE session = ? ORDER BY serial", address),
      peers: database.column("SELECT id FROM tidewell_sessions WHERE id <> ?", address),
      cells: database.value<number>("SELECT max(id) FROM tidewell_cells")! > knownCells
        ? database.column("SELECT name FROM tidewell_cells")
        : null,
    }));
  }

  readStates(cell: string, keys: ReadonlyArray<KnownState>, bytes: number): Promise<ReadonlyArray<StoredState | null>> {
    const { database } = this;
    return database.read(() => {
      const { id } = database.recall<{ id: number }>("SELECT id FROM tidewell_cells WHERE name = ?", cell)!;
      const states: Array<StoredState | null> = [];
      for (let left = bytes; left > 0 && states.length < keys.length;) {
        const { key, revision: known } = keys[states.length];
        const sql =
          "SELECT revision, iif(revision = ?, NULL, data) AS data FROM tidewell_states WHERE cell = ? AND key = ?";
        const { revision, data } = database.get<Omit<StoredState, "parts">>(sql, known, id, key) ??
          { revision: 0, data: null };
        const parts = data === ""
          ? database.column<string>(
            "SELECT data FROM tidewell_state_parts WHERE cell = ? AND key = ? ORDER BY part",
            id,
            key,
          )
          : [];
        states.push(revision === known ? null : { revision, data, parts });
        left -= parts.reduce((sum, part) => sum + part.length, data?.length ?? 0);
      }
      return states;
    });
  }

  async close(): Promise<void> {
    if (this.#isClosed) return;
    const leaving = this.#hasRow && this.#write(this.settings.now(), (it) => it.removeSession(this.address, false));
    this.#isClosed = true;
    // If this fails, the next start finds the session dead.
    await Promise.allSettled([leaving]);
    this.database.listeners.delete(this.address);
    await this.database.close();
  }

  /** Whether the latest commit has gone through, though it was in doubt. One in memory never is. */
  #isStored(serial: number): boolean {
    const { database, address } = this;
    if (database.file === undefined) return true;
    // For as long as it has its worker, nobody else can have given a state that revision.
    const sql = `SELECT 1 FROM tidewell_workers workers JOIN tidewell_states USING (cell)
      WHERE workers.id = ? AND key = ? AND revision = ?`;
    return this.#last!.states.some((state) => database.get(sql, ...state)) ||
      database.value("SELECT serial FROM tidewell_sessions WHERE id = ?", address) === serial;
  }

  #renew(transaction: Transaction, serial?: number): void {
    this.#hasRow = true;
    transaction.renew(this.lease < Infinity ? Math.ceil(this.settings.now() + this.lease) : null, serial);
  }

  async #write<A>(now: number, work: (transaction: Transaction) => A): Promise<A> {
    const { database } = this;
    if (this.#isClosed) throw new StoreFailed(database.name, "has been closed");
    const [result, signalled] = await database.write(() => {
      const transaction = new Transaction(database, this.address, Math.floor(now));
      const result = work(transaction);
      transaction.flush();
      return [result, transaction.signalled] as const;
    });
    for (const session of signalled) database.listeners.get(session)?.();
    return result;
  }
}

function savedBy(cells: Changes["cells"]): SavedState[] {
  const saved: SavedState[] = [];
  for (const { work } of cells) {
    for (const { key, revision } of work?.states ?? []) if (revision > 0) saved.push([work!.worker, key, revision]);
  }
  return saved;
}

async function whenUnlocked<A>(timeout: number, call: () => A | Promise<A>): Promise<A> {
  for (const deadline = performance.now() + timeout;; await sleep(25)) {
    try {
      return await call();
    } catch (error) {
      if (!(error instanceof StoreLocked) || performance.now() >= deadline) throw error;
    }
  }
}
