import { StoreLocked } from "../errors.ts";
import type { IdRow, OutboxRow, StoredDeadRow, StoredEvent } from "../rows.ts";
import type {
  CellStatus,
  Changes,
  CommitResult,
  DeadFilter,
  Due,
  Grant,
  Lease,
  Limit,
  Poll,
  Session,
  StoredCell,
} from "../session.ts";
import { apply, objectionTo } from "./commit.ts";
import type { Database } from "./database.ts";
import { nextDue, readDue, readEvents, readKey, readWithin } from "./reads.ts";
import { SqliteRecords } from "./records.ts";
import { readUsage, UsageChange } from "./usage.ts";

/** A session on a file that this process has to itself. A cell's one queue has the cell's number. */
export class SqliteSession implements Session {
  readonly address: string = crypto.randomUUID();
  readonly lease = Infinity;
  readonly hearsSignals = true;
  readonly records: SqliteRecords;
  /** The names of the cells that it has joined, and the epochs of the queues that it owns. */
  readonly #cells = new Map<number, string>();
  readonly #epochs = new Map<number, number>();
  #serial = -Infinity;
  #replies: string[] = [];
  #isClosed = false;

  constructor(readonly database: Database) {
    this.records = new SqliteRecords(database);
  }

  onSignal(): void {
    // No other session writes for this one.
  }

  join(name: string): Promise<StoredCell> {
    const { database } = this;
    if (database.joined.has(name)) {
      return Promise.reject(new StoreLocked(database.name, `another cell ${name} of this process`));
    }
    database.joined.add(name);
    const made = database.write(() => {
      database.run("INSERT OR IGNORE INTO cells (name) VALUES (?)", name);
      return database.get<{ id: number }>("SELECT id FROM cells WHERE name = ?", name)!.id;
    });
    return made.then((cell) => {
      this.#cells.set(cell, name);
      return { cell, queues: [cell] };
    }, (error) => {
      database.joined.delete(name);
      throw error;
    });
  }

  leave(cell: number): Promise<void> {
    this.database.joined.delete(this.#cells.get(cell)!);
    this.#cells.delete(cell);
    this.#epochs.delete(cell);
    return Promise.resolve();
  }

  poll(): Promise<Poll> {
    return this.database.read(() => {
      const cells = [...this.#cells.keys()].map((cell) => this.#statusOf(cell));
      return { cells, replies: this.#replies.splice(0) };
    });
  }

  async acquire(queues: ReadonlyArray<number>): Promise<ReadonlyArray<Grant>> {
    const grants = await this.database.write(() => queues.map((queue) => this.#take(queue)));
    for (const { queue, epoch } of grants) this.#epochs.set(queue, epoch);
    return grants;
  }

  async release(leases: ReadonlyArray<Lease>): Promise<void> {
    const held = leases.filter(({ queue, epoch }) => this.#epochs.get(queue) === epoch);
    await this.database.write(() => {
      for (const { queue } of held) this.database.run("UPDATE cells SET owned = 0 WHERE id = ?", queue);
    });
    for (const { queue } of held) this.#epochs.delete(queue);
  }

  async commit(changes: Changes): Promise<CommitResult> {
    const { database } = this;
    const isNew = changes.serial > this.#serial;
    const result = await database.write((): CommitResult => {
      const objection = isNew ? objectionTo(database, changes) : undefined;
      if (objection) return objection;
      if (isNew) apply(database, changes);
      const usage = new Map([...this.#cells.keys()].map((cell) => [cell, readUsage(database, cell)]));
      return { outcome: "committed", usage };
    });
    if (isNew && result.outcome === "committed") {
      this.#serial = changes.serial;
      for (const { to, data } of changes.replies) if (to === this.address) this.#replies.push(data);
    }
    return result;
  }

  readEvents(queue: number, after: number, limit: Limit): Promise<ReadonlyArray<StoredEvent & { blocked: boolean }>> {
    return this.database.read(() => readEvents(this.database, queue, after, limit));
  }

  readKeys(
    ranges: ReadonlyArray<{ queue: number; key: string; after: number; upTo: number }>,
    limit: Limit,
  ): Promise<ReadonlyArray<ReadonlyArray<StoredEvent>>> {
    return this.database.read(() => ranges.map((range) => readKey(this.database, range, limit)));
  }

  readDue(queues: ReadonlyArray<number>, now: number, limit: Limit): Promise<Due> {
    return this.database.read(() => readDue(this.database, queues, now, limit));
  }

  readStates(keys: ReadonlyArray<{ queue: number; key: string }>): Promise<ReadonlyArray<string | undefined>> {
    const { database } = this;
    const sql = "SELECT data FROM states WHERE queue = ? AND key = ?";
    return database.read(() => keys.map(({ queue, key }) => database.get<{ data: string }>(sql, queue, key)?.data));
  }

  readOutbox(queue: number): Promise<ReadonlyArray<OutboxRow>> {
    const sql = "SELECT queue, seq, data FROM outbox WHERE queue = ? ORDER BY seq";
    return this.database.read(() => this.database.all<OutboxRow>(sql, queue).map((row) => ({ ...row })));
  }

  readIds(cell: number, ids: ReadonlyArray<string>): Promise<ReadonlyArray<IdRow | undefined>> {
    return this.database.read(() =>
      ids.map((id) => {
        const row = this.database.get<IdRow>(
          "SELECT cell, id, fate, ended FROM ids WHERE cell = ? AND id = ?",
          cell,
          id,
        );
        return row && { ...row };
      })
    );
  }

  pruneIds(cell: number, expired: number, keep: number, limit: number): Promise<number> {
    const { database } = this;
    const done = "FROM ids INDEXED BY ids_by_end WHERE cell = ? AND ended IS NOT NULL";
    return database.write(() => {
      const count = (sql: string, ...values: number[]): number => database.get<{ n: number }>(sql, ...values)!.n;
      const old = count(`SELECT count(*) AS n FROM (SELECT 1 ${done} AND ended <= ? LIMIT ?)`, cell, expired, limit);
      const surplus = count(`SELECT count(*) AS n ${done}`, cell) - keep;
      const sql = `DELETE FROM ids WHERE cell = ? AND id IN (SELECT id ${done} ORDER BY ended LIMIT ?)`;
      return database.run(sql, cell, cell, Math.min(limit, Math.max(old, surplus)));
    });
  }

  readDead(cell: number, after: number, limit: Limit): Promise<ReadonlyArray<StoredDeadRow>> {
    const from = "dead_letters INDEXED BY dead_letters_by_queue WHERE queue = ? AND serial > ? ORDER BY serial";
    return this.database.read(() => {
      return readWithin<StoredDeadRow>(this.database, "*", from, limit, cell, after).map((row) => ({ ...row }));
    });
  }

  lastDead(cell: number): Promise<number> {
    const sql = "SELECT coalesce(max(serial), 0) AS last FROM dead_letters WHERE queue = ?";
    return this.database.read(() => this.database.get<{ last: number }>(sql, cell)!.last);
  }

  redrive(cell: number, filter: DeadFilter): Promise<number> {
    return this.#removeDead(cell, filter, ({ serial, id, size }, usage) => {
      const sql = "INSERT INTO timers (queue, due, key, size, data) SELECT queue, 0, key, size, data FROM dead_letters";
      this.database.run(`${sql} WHERE serial = ?`, serial);
      this.database.run("UPDATE ids SET fate = 'waiting' WHERE cell = ? AND id = ? AND fate = 'dead'", cell, id);
      usage.countEvent(cell, size, 1);
    });
  }

  dropDead(cell: number, filter: DeadFilter): Promise<number> {
    return this.#removeDead(cell, filter, ({ id }) => {
      this.database.run("DELETE FROM ids WHERE cell = ? AND id = ? AND fate = 'dead'", cell, id);
    });
  }

  close(): Promise<void> {
    if (this.#isClosed) return Promise.resolve();
    this.#isClosed = true;
    for (const cell of [...this.#cells.keys()]) this.leave(cell);
    this.database.close();
    return Promise.resolve();
  }

  #statusOf(cell: number): CellStatus {
    const epoch = this.#epochs.get(cell);
    const usage = readUsage(this.database, cell);
    const alone = { cell, members: 1, rank: 0, usage };
    if (epoch === undefined) return { ...alone, owned: [], free: [cell], nextDue: undefined };
    return { ...alone, owned: [{ queue: cell, epoch }], free: [], nextDue: nextDue(this.database, cell) };
  }

  #take(queue: number): Grant {
    const found = this.database.get<{ epoch: number; owned: number; lastSeq: number; parked: number }>(
      `SELECT epoch + 1 AS epoch, owned,
        max(coalesce((SELECT max(seq) FROM events WHERE queue = cells.id), 0),
          coalesce((SELECT max(seq) FROM outbox WHERE queue = cells.id), 0)) AS lastSeq,
        (SELECT count(*) FROM events INDEXED BY parked_by_due WHERE queue = cells.id AND parked = 1) AS parked
      FROM cells WHERE id = ?`,
      queue,
    )!;
    const { epoch, lastSeq, parked } = found;
    this.database.run("UPDATE cells SET epoch = ?, owned = 1 WHERE id = ?", epoch, queue);
    return { queue, epoch, lastSeq, parked, abandoned: found.owned === 1 };
  }

  /** Removes the dead letters that a filter picks, after calling `each` for it. */
  #removeDead(
    cell: number,
    { ids, upTo, limit }: DeadFilter,
    each: (row: Pick<StoredDeadRow, "serial" | "id" | "size">, usage: UsageChange) => void,
  ): Promise<number> {
    const { database } = this;
    const picked = ids === undefined
      ? "INDEXED BY dead_letters_by_queue WHERE ? IS NULL"
      : "INDEXED BY dead_letters_by_id WHERE id IN (SELECT value FROM json_each(?))";
    const sql =
      `SELECT serial, id, size FROM dead_letters ${picked} AND queue = ? AND serial <= ? ORDER BY serial LIMIT ?`;
    return database.write(() => {
      const usage = new UsageChange();
      const rows = database.all<StoredDeadRow>(sql, ids ? JSON.stringify(ids) : null, cell, upTo, limit);
      for (const row of rows) {
        each(row, usage);
        database.run("DELETE FROM dead_letters WHERE serial = ?", row.serial);
      }
      usage.countDeadLetters(cell, -rows.length);
      usage.write(database);
      return rows.length;
    });
  }
}
