import { existsSync } from "node:fs";
import { DatabaseSync, type SQLInputValue, type StatementSync } from "node:sqlite";
import { setTimeout as sleep } from "node:timers/promises";
import { backgroundTimeout } from "../../loop/internal.ts";
import { notCurrent, StoreFailed, StoreLocked, StoreUnavailable } from "../errors.ts";
import { VERSION } from "../session.ts";
import { failureOf, isBusy, isInDoubt } from "./faults.ts";
import { realPathOf, StoreFile } from "./file.ts";
import { Log, LOG_LIMIT } from "./log.ts";
import { migrate, versionOf } from "./migrate.ts";

/** The files that this process has open, by their real path. */
const opened = new Map<string, Database>();

/** For how many milliseconds a call waits for another connection's lock. Its caller may then try again. */
const LOCK_PATIENCE = 3000;

/** How often to look for other processes' writes, in milliseconds: before any was seen, and after. */
const SLOW_LOOK = 100;
const QUICK_LOOK = 10;

/** The tables that no query of `recall` reads. The commit of a request or of a step changes no others. */
const UNRECALLED = new Set(["states", "history", "sessions"]);

interface Prepared {
  readonly statement: StatementSync;
  /** The value for each of its parameters, if some stand twice. */
  readonly order: ReadonlyArray<number> | undefined;
  /** The table that it changes, if any. */
  readonly target: string | undefined;
}

/** One connection, shared by all sessions of the process. Without a `file`, the database is in memory. */
export class Database {
  /** What each session wants called when a poll may bring news, by its address. */
  readonly listeners: Map<string, () => void> = new Map();
  /** Whether another connection has written since this one was opened. */
  hasOtherWriters = false;
  /** It grows whenever this connection changes a row. */
  changes = 0;
  #users = 1;
  #connection!: DatabaseSync;
  #log: Log | undefined;
  readonly #statements = new Map<string, Prepared>();
  /** The answers of `recall`, by query and values, and the `data_version` that they belong to. */
  readonly #answers = new Map<string, Map<string | number, unknown>>();
  #dataVersion: number | undefined;
  #stopWatching: (() => void) | undefined;

  private constructor(readonly name: string, readonly file: StoreFile | undefined) {}

  static inMemory(): Database {
    const database = new Database("memory", undefined);
    database.#connection = new DatabaseSync(":memory:");
    migrate(database);
    return database;
  }

  /** Opens a file, or shares it if it is open. Each call needs a `close`. It throws SQLite's own errors too. */
  static open(name: string, file: string, mayMigrate: boolean): Database {
    if (!mayMigrate && !existsSync(file)) throw notCurrent(name, 0);
    const path = realPathOf(file);
    const known = opened.get(path);
    if (known !== undefined) return known.share();
    if (!mayMigrate) new Database(name, undefined).#checkFormat(path);
    const database = new Database(name, new StoreFile(path));
    try {
      database.#connect();
      database.#freeSlot();
      // Waiting would hold up the whole thread. From here on `read` tries again by itself.
      database.exec("PRAGMA busy_timeout = 0");
    } catch (error) {
      database.#disconnect();
      database.file!.close();
      throw error;
    }
    database.#watch(database.value("PRAGMA data_version"));
    opened.set(path, database);
    return database;
  }

  share(): this {
    this.#users++;
    return this;
  }

  async close(): Promise<void> {
    // The connection that closes last folds the log in, and that must not be the checkpointer's.
    if (this.#users === 1) await this.#log?.settle();
    this.#users--;
    if (this.#users > 0 || this.file === undefined) return;
    opened.delete(this.file.path);
    this.#stopWatching?.();
    const closing = this.#disconnect();
    this.file.close();
    await closing;
  }

  /** Whether a session of a file is open, in this process or in the one that has locked its slot. */
  isAlive(session: string, slot: number): boolean {
    return this.listeners.has(session) || (slot >= 0 && slot !== this.file!.slot && this.file!.isTaken(slot));
  }

  exec(sql: string): void {
    this.#connection.exec(sql);
  }

  /** Runs a statement, and returns how many rows it has changed. */
  run(sql: string, ...values: SQLInputValue[]): number {
    const { statement, order, target } = this.#prepare(sql);
    const count = Number(statement.run(...order?.map((index) => values[index]) ?? values).changes);
    if (target !== undefined) this.#noteChanges(target, count);
    return count;
  }

  /** The rows of a query. The tables are strict, so the caller knows their type. */
  all<Row>(sql: string, ...values: SQLInputValue[]): Row[] {
    const { statement, order, target } = this.#prepare(sql);
    const rows = statement.all(...order?.map((index) => values[index]) ?? values);
    if (target !== undefined) this.#noteChanges(target, rows.length);
    return rows as Row[];
  }

  /**
   * The first row of a query, which is kept until a table changes that it may have read. Outside a transaction, call
   * `refresh` first.
   */
  recall<Row>(sql: string, ...values: Array<string | number>): Readonly<Row> | undefined {
    if (!this.#answers.has(sql)) this.#answers.set(sql, new Map());
    const answers = this.#answers.get(sql)!;
    const key = values.length === 1 ? values[0] : values.join("\0");
    if (!answers.has(key)) {
      const row = this.get<object>(sql, ...values);
      // SQLite's own rows are dictionaries, which are slow to read and to copy.
      answers.set(key, row && Object.fromEntries(Object.entries(row)));
    }
    return answers.get(key) as Row | undefined;
  }

  /** Forgets the rows of `recall` if another connection has written. */
  refresh(): void {
    const version = this.value<number>("PRAGMA data_version");
    if (version === this.#dataVersion) return;
    this.#answers.clear();
    this.#log?.noteChange();
    this.#dataVersion = version;
  }

  /** The first row of a query. */
  get<Row>(sql: string, ...values: SQLInputValue[]): Row | undefined {
    return this.all<Row>(sql, ...values)[0];
  }

  /** The first value of a query. */
  value<Value>(sql: string, ...values: SQLInputValue[]): Value | undefined {
    const row = this.get<Record<string, Value>>(sql, ...values);
    return row && Object.values(row)[0];
  }

  /** The first column of a query. */
  column<Value>(sql: string, ...values: SQLInputValue[]): Value[] {
    return this.all<Record<string, Value>>(sql, ...values).map((row) => Object.values(row)[0]);
  }

  /** Runs `work`, which may read what is not on the disk yet. */
  glance<A>(work: () => A): Promise<A> {
    return this.#attempt(false, () => {
      this.refresh();
      return work();
    });
  }

  /** Runs `work` on one view of the tables, and settles once all that it may have read is on the disk. */
  async read<A>(work: () => A): Promise<A> {
    const result = await this.#attempt(false, () => this.#transaction(work, "DEFERRED"));
    await this.#sync();
    return result;
  }

  /** Copies the database into a new file. */
  copyTo(file: string): Promise<unknown> {
    return this.#attempt(false, () => this.run("VACUUM INTO ?", file));
  }

  /** Runs `work` in a transaction, which is synced before this settles. A throw undoes all of it. */
  async write<A>(work: () => A): Promise<A> {
    let changed: Log | undefined;
    const result = await this.#attempt(true, () => {
      this.#checkFiles();
      const before = this.changes;
      const result = this.#transaction(() => {
        this.#log?.extend();
        return work();
      });
      changed = this.changes === before ? undefined : this.#log;
      changed?.noteChange();
      return result;
    });
    if (this.file === undefined) return result;
    const syncing = this.#sync();
    try {
      // The thread has nothing else to do while the disk works.
      const replaced = changed && (changed === this.#log ? this.file.findReplaced() : "log");
      if (replaced) throw new Error(`Its ${replaced} was removed during a commit`);
      changed?.tend();
    } catch (error) {
      throw new StoreUnavailable(this.name, error);
    } finally {
      await syncing;
    }
    return result;
  }

  /** Runs `work`, again while another connection is in its way, and turns SQLite's errors into this package's. */
  async #attempt<A>(isWrite: boolean, work: () => A): Promise<A> {
    for (let waited = 0, pause = 1;; waited += pause, pause = Math.min(pause + 1, 10)) {
      if (isWrite && this.#log?.gate) await this.#log.gate;
      try {
        return work();
      } catch (error) {
        // A statement that has failed may report that failure again on its next use.
        this.#statements.clear();
        if (!isBusy(error) || waited >= LOCK_PATIENCE) throw failureOf(this.name, error);
      }
      await sleep(pause);
    }
  }

  /** What has been committed may or may not outlast a sync that fails. */
  #sync(): Promise<void> | undefined {
    return this.#log?.sync().catch((error) => Promise.reject(new StoreUnavailable(this.name, error)));
  }

  #noteChanges(table: string, count: number): void {
    this.changes += count;
    if (count > 0 && !UNRECALLED.has(table)) this.#answers.clear();
  }

  /** Returns a statement, prepared once. Write `LIMIT +?`, or SQLite prepares it each time. */
  #prepare(sql: string): Prepared {
    if (!this.#statements.has(sql)) {
      // Deno 2.5 cannot bind `?1`, so each place gets a plain parameter.
      const order: number[] = [];
      let highest = -1;
      const plain = sql.replace(/\?(\d*)/g, (_, number) => {
        order.push(number ? number - 1 : highest + 1);
        highest = Math.max(highest, order.at(-1)!);
        return "?";
      });
      this.#statements.set(sql, {
        statement: this.#connection.prepare(plain),
        order: plain === sql ? undefined : order,
        target: /^(?:INSERT|REPLACE|UPDATE|DELETE)\b.*?tidewell_(\w+)/.exec(sql)?.[1],
      });
    }
    return this.#statements.get(sql)!;
  }

  #transaction<A>(work: () => A, kind: "IMMEDIATE" | "DEFERRED" = "IMMEDIATE"): A {
    let isCommitting = false;
    this.run(kind === "IMMEDIATE" ? "BEGIN IMMEDIATE" : "BEGIN");
    try {
      this.refresh();
      const result = work();
      isCommitting = true;
      this.run("COMMIT");
      return result;
    } catch (error) {
      this.#answers.clear();
      try {
        this.exec("ROLLBACK");
      } catch {
        // After a fault of the disk, SQLite has rolled back by itself.
      }
      throw isCommitting && isInDoubt(error) ? new StoreUnavailable(this.name, error) : error;
    }
  }

  /**
   * SQLite goes on writing to a file that has been removed. A process that reads the files in any other way loses its
   * locks on them, and the next viewer to close then folds the log in and removes it. That much can be mended.
   */
  #checkFiles(): void {
    const replaced = this.file?.findReplaced();
    if (replaced === "file") {
      throw new StoreFailed(this.name, "has been removed or replaced while it was open. Restart the process");
    }
    if (replaced === undefined) return;
    this.#disconnect();
    this.#connect();
    this.exec("PRAGMA busy_timeout = 0");
  }

  #connect(): void {
    const file = this.file!;
    this.#connection = new DatabaseSync(file.path);
    // Another process that is opening or closing the file holds it for a moment. Deno 2.5 passes SQLite's own words on
    // from `exec`, and not from `prepare`.
    this.exec("PRAGMA busy_timeout = 1000; SELECT 1 FROM sqlite_schema LIMIT 1");
    // SQLite fills a last page that is cut short with zeros. Only a log that is still to be folded in excuses one.
    if (file.sizeOf("") % this.value<number>("PRAGMA page_size")! !== 0 && file.sizeOf("-wal") === 0) {
      throw new Error("the file is malformed, as it ends within a page");
    }
    const version = versionOf(this);
    // A process of format 1 has the first slot, and knows of no other.
    if (version === 1 && file.slot > 0) {
      throw new StoreLocked(this.name, `process ${this.value("SELECT pid FROM owner")}, of an earlier release`);
    }
    this.exec(`
      PRAGMA journal_mode = WAL;
      PRAGMA synchronous = NORMAL;
      PRAGMA fullfsync = ON;
      PRAGMA wal_autocheckpoint = ${8 * LOG_LIMIT / 4096};
      PRAGMA temp_store = MEMORY;
      PRAGMA cache_size = -8192;
      PRAGMA journal_size_limit = ${LOG_LIMIT};`);
    if (version < VERSION) this.#transaction(() => migrate(this));
    // The first read makes the log.
    versionOf(this);
    file.remember();
    this.#log = new Log(file.path, () => {
      if (this.value("PRAGMA wal_checkpoint(TRUNCATE)") !== 0) throw new Error("A reader holds up the checkpoint");
    });
  }

  /** Looks at a file before a lock is made beside it. */
  #checkFormat(path: string): void {
    this.#connection = new DatabaseSync(path);
    try {
      this.exec("PRAGMA busy_timeout = 1000; SELECT 1 FROM sqlite_schema LIMIT 1");
      if (versionOf(this) < VERSION) throw notCurrent(this.name, versionOf(this));
    } finally {
      this.#disconnect();
    }
  }

  /** Whoever had this process's slot before is dead, and would seem alive for as long as it is locked again. */
  #freeSlot(): void {
    const { slot } = this.file!;
    if (this.get("SELECT 1 FROM tidewell_sessions WHERE slot = ?", slot) === undefined) return;
    this.#transaction(() => this.run("UPDATE tidewell_sessions SET slot = -1 WHERE slot = ?", slot));
  }

  /** The connection is closed when this returns. The promise is for its log, and never rejects. */
  #disconnect(): Promise<void> | undefined {
    this.#answers.clear();
    this.#statements.clear();
    try {
      this.#connection.close();
    } catch {
      // Closing only folds the log into the file. If that fails, the next start does it.
    }
    const log = this.#log;
    this.#log = undefined;
    return log?.close();
  }

  #watch(seen: number | undefined): void {
    this.#stopWatching = backgroundTimeout(this.hasOtherWriters ? QUICK_LOOK : SLOW_LOOK, () => {
      let version = seen;
      try {
        version = this.value("PRAGMA data_version");
      } catch {
        // The sessions' own calls report a fault.
      }
      this.hasOtherWriters ||= version !== seen;
      this.#watch(version);
      if (version !== seen) this.listeners.forEach((listener) => listener());
    });
  }
}
