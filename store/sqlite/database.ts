import { realpathSync, statSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import process from "node:process";
import { DatabaseSync, type SQLInputValue, type StatementSync } from "node:sqlite";
import { setTimeout as sleep } from "node:timers/promises";
import { UnknownVersion } from "../encoding/errors.ts";
import { environment } from "../environment.ts";
import { StoreFailed, StoreLocked } from "../errors.ts";
import { APPLICATION_ID, TABLES, VERSION } from "./schema.ts";

/** The files that this process has open, by their real path. */
const opened = new Map<string, Database>();

/** SQLite's words for the faults that a user can mend. Deno gives some errors no code, so the text is all there is. */
const PROBLEMS: ReadonlyArray<[RegExp, string]> = [
  [/not a database/, "is not a SQLite database"],
  [/malformed|corrupt/, "is damaged or cut off. Restore it from a backup"],
  [/disk is full/, "cannot grow, because the disk is full"],
  [/disk I\/O/, "cannot be written. The disk may be full, or the file at a limit on its size"],
  [/readonly/, "cannot be written, because the file or its folder is read-only"],
  [/locked/, "is being written by another program"],
  [/unable to open|ENOENT/, "cannot be opened. Its folder must exist, and be writable"],
  [/Requires (read|write) access/, "needs --allow-read and --allow-write for its folder"],
];

/**
 * One open file, shared by all sessions of the process.
 *
 * A lock on a second file, which the system lifts when the process dies, keeps other processes out. Such a lock can be
 * lost unnoticed, so each transaction also checks that no other process has opened the file since.
 */
export class Database {
  /** The names of the cells that a session has joined. */
  readonly joined: Set<string> = new Set();
  #users = 0;
  #epoch = 0;
  #lock: DatabaseSync | undefined;
  #connection: DatabaseSync | undefined;
  readonly #statements = new Map<string, StatementSync>();

  private constructor(readonly name: string, readonly path: string) {}

  /** Opens a file, or shares it if it is open. Each call needs a `close`. */
  static async open(name: string, file: string, lockTimeout: number): Promise<Database> {
    if (environment("DENO_DEPLOY") || environment("DENO_DEPLOYMENT_ID")) {
      const advice = "Assign a database to the app, and use postgres(url) with its DATABASE_URL";
      throw new StoreFailed(name, `is a file, which each instance on Deno Deploy has to itself and loses. ${advice}`);
    }
    const deadline = performance.now() + lockTimeout;
    while (true) {
      try {
        return Database.#share(name, file);
      } catch (error) {
        if (!(error instanceof StoreLocked) || performance.now() >= deadline) throw failureOf(name, error);
      }
      await sleep(25);
    }
  }

  static #share(name: string, file: string): Database {
    const exists = statSync(file, { throwIfNoEntry: false }) !== undefined;
    const path = exists ? realpathSync(file) : join(realpathSync(dirname(file)), basename(file));
    const database = opened.get(path) ?? new Database(name, path);
    if (database.#users++ > 0) return database;
    try {
      database.#start();
    } catch (error) {
      database.close();
      throw error;
    }
    opened.set(path, database);
    return database;
  }

  close(): void {
    if (--this.#users > 0) return;
    opened.delete(this.path);
    this.#statements.clear();
    for (const connection of [this.#connection, this.#lock]) {
      try {
        connection?.close();
      } catch {
        // Closing only folds the log into the file. If that fails, the next start does it.
      }
    }
  }

  /** A statement, prepared once. */
  statement(sql: string): StatementSync {
    let statement = this.#statements.get(sql);
    if (statement === undefined) {
      statement = this.#connection!.prepare(sql);
      this.#statements.set(sql, statement);
    }
    return statement;
  }

  /** Runs a statement, and returns how many rows it has changed. */
  run(sql: string, ...values: SQLInputValue[]): number {
    return Number(this.statement(sql).run(...values).changes);
  }

  /** The rows of a query. The tables are strict, so the caller knows their type. */
  all<Row>(sql: string, ...values: SQLInputValue[]): Row[] {
    return this.statement(sql).all(...values) as Row[];
  }

  /** The first row of a query. */
  get<Row>(sql: string, ...values: SQLInputValue[]): Row | undefined {
    return this.all<Row>(sql, ...values)[0];
  }

  /** Runs `work`, and turns SQLite's errors into this package's. */
  read<A>(work: () => A): Promise<A> {
    try {
      return Promise.resolve(work());
    } catch (error) {
      return Promise.reject(failureOf(this.name, error));
    }
  }

  /** Runs `work` in a transaction, which is synced before this settles. A throw undoes all of it. */
  write<A>(work: () => A): Promise<A> {
    return this.read(() =>
      this.#transaction(() => {
        const { pid, epoch } = this.get<{ pid: number; epoch: number }>("SELECT pid, epoch FROM owner")!;
        if (epoch !== this.#epoch) throw new StoreLocked(this.name, `process ${pid}`);
        return work();
      })
    );
  }

  #transaction<A>(work: () => A): A {
    this.run("BEGIN IMMEDIATE");
    try {
      const result = work();
      this.run("COMMIT");
      return result;
    } catch (error) {
      // A statement that has failed may report that failure again on its next use.
      this.#statements.clear();
      try {
        this.#connection!.exec("ROLLBACK");
      } catch {
        // After a fault of the disk, SQLite has rolled back by itself.
      }
      throw error;
    }
  }

  #start(): void {
    const connection = this.#connection = new DatabaseSync(this.path);
    // Another process that is opening or closing the file holds it for a moment.
    connection.exec("PRAGMA busy_timeout = 1000");
    this.#checkFormat();
    this.#takeLock();
    connection.exec(`
      PRAGMA journal_mode = WAL;
      PRAGMA synchronous = FULL;
      PRAGMA fullfsync = ON;
      PRAGMA temp_store = MEMORY;
      PRAGMA cache_size = -8192;
      PRAGMA journal_size_limit = 16777216;`);
    this.#transaction(() => {
      if (this.#pragma("user_version") === 0) {
        connection.exec(`${TABLES} PRAGMA application_id = ${APPLICATION_ID}; PRAGMA user_version = ${VERSION};`);
      }
      const sql = "UPDATE owner SET pid = ?, epoch = epoch + 1 RETURNING epoch";
      this.#epoch = this.get<{ epoch: number }>(sql, process.pid)!.epoch;
    });
    // Waiting would hold up the whole thread. From here on the engine tries again by itself.
    connection.exec("PRAGMA busy_timeout = 0");
  }

  /** Refuses a file that is not ours or not whole, before anything is written to it. */
  #checkFormat(): void {
    // Deno 2.5 passes SQLite's own words on from `exec`, and not from `prepare`.
    this.#connection!.exec("SELECT 1 FROM sqlite_schema LIMIT 1");
    const isEmpty = this.get("SELECT 1 FROM sqlite_schema") === undefined;
    const sizeOf = (path: string): number => statSync(path, { throwIfNoEntry: false })?.size ?? 0;
    // SQLite fills a last page that is cut short with zeros. Only a log that is still to be folded in excuses one.
    if (sizeOf(this.path) % this.#pragma("page_size") !== 0 && sizeOf(`${this.path}-wal`) === 0) {
      throw new Error("the file is malformed, as it ends within a page");
    }
    if (this.#pragma("application_id") === APPLICATION_ID) {
      const version = this.#pragma("user_version");
      if (version !== VERSION) throw new UnknownVersion(`store "${this.name}"`, version);
    } else if (!isEmpty || this.#pragma("user_version") !== 0) {
      throw new StoreFailed(this.name, "is a database of another program. Give the store a file of its own");
    }
  }

  #takeLock(): void {
    const lock = this.#lock = new DatabaseSync(`${this.path}-lock`);
    try {
      lock.exec("PRAGMA busy_timeout = 0; PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE");
    } catch (error) {
      if (!/locked/.test(String(error))) throw error;
      const owner = this.#pragma("user_version") > 0 ? this.get<{ pid: number }>("SELECT pid FROM owner") : undefined;
      throw new StoreLocked(this.name, owner ? `process ${owner.pid}` : "another process");
    }
  }

  #pragma(name: string): number {
    return this.get<Record<string, number>>(`PRAGMA ${name}`)![name];
  }
}

function failureOf(name: string, error: unknown): unknown {
  if (error instanceof StoreFailed || error instanceof StoreLocked || error instanceof UnknownVersion) return error;
  const problem = PROBLEMS.find(([words]) => words.test(String(error)))?.[1] ?? "has failed";
  return new StoreFailed(name, problem, error);
}
