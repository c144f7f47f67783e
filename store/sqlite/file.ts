import { realpathSync, statSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { DatabaseSync } from "node:sqlite";

/** Each commit makes four of these calls. On Deno, that of `node:fs` takes six times as long. */
const stat = "Deno" in globalThis ? Deno.statSync : statSync;

/** Returns one path for all the names of a file, which need not exist yet. */
export function realPathOf(file: string): string {
  const exists = statSync(file, { throwIfNoEntry: false }) !== undefined;
  return exists ? realpathSync(file) : join(realpathSync(dirname(file)), basename(file));
}

/**
 * One process's hold on a database file. It locks a *slot*, which is a small file beside the database. The system lifts
 * that lock when the process dies, which is how the others know.
 */
export class StoreFile {
  readonly slot: number;
  /** The size of the log at the last `findReplaced`. */
  logSize = 0;
  readonly #lock: DatabaseSync;
  #identities: Array<number | null | undefined> = [];

  constructor(readonly path: string) {
    for (this.slot = 0;; this.slot++) {
      const lock = this.#tryLock(this.slot);
      if (lock === undefined) continue;
      this.#lock = lock;
      return;
    }
  }

  /** Whether a live process has a slot. */
  isTaken(slot: number): boolean {
    const lock = this.#tryLock(slot);
    lock?.close();
    return lock === undefined;
  }

  /** Notes which files the connection has opened. One that is open keeps its inode, so a new one at its path has another. */
  remember(): void {
    this.#identities = [this.#stat("")?.ino, this.#stat("-wal")?.ino];
  }

  /** Which of those is no longer the one at its path, if any. */
  findReplaced(): "file" | "log" | undefined {
    const [file, log] = this.#identities;
    const found = this.#stat("-wal");
    this.logSize = found?.size ?? 0;
    return this.#stat("")?.ino !== file ? "file" : found?.ino !== log ? "log" : undefined;
  }

  sizeOf(suffix: "" | "-wal"): number {
    return this.#stat(suffix)?.size ?? 0;
  }

  close(): void {
    this.#lock.close();
  }

  #stat(suffix: string): { readonly ino: number | null; readonly size: number } | undefined {
    try {
      return stat(this.path + suffix);
    } catch (error) {
      if (Object(error).code !== "ENOENT") throw error;
    }
  }

  #tryLock(slot: number): DatabaseSync | undefined {
    const lock = new DatabaseSync(`${this.path}-lock${slot || ""}`);
    try {
      lock.exec("PRAGMA busy_timeout = 0; PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE");
      return lock;
    } catch (error) {
      lock.close();
      if (!/locked/.test(String(error))) throw error;
    }
  }
}
