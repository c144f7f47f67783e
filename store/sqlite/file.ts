import { realpathSync, statSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { DatabaseSync } from "node:sqlite";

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
  readonly #lock: DatabaseSync;
  #identities: Array<number | undefined> = [];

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

  /** Notes which files the connection has opened. */
  remember(): void {
    this.#identities = [this.#identityOf(""), this.#identityOf("-wal")];
  }

  /** Which of those is no longer the one at its path, if any. */
  findReplaced(): "file" | "log" | undefined {
    const [file, log] = this.#identities;
    return this.#identityOf("") !== file ? "file" : this.#identityOf("-wal") !== log ? "log" : undefined;
  }

  sizeOf(suffix: "" | "-wal"): number {
    return statSync(this.path + suffix, { throwIfNoEntry: false })?.size ?? 0;
  }

  close(): void {
    this.#lock.close();
  }

  /** A file that is open keeps its inode, so a new one at its path has another. */
  #identityOf(suffix: string): number | undefined {
    return statSync(this.path + suffix, { throwIfNoEntry: false })?.ino;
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
