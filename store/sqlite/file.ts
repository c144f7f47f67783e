import { realpathSync, statSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { DatabaseSync } from "node:sqlite";

/** Each commit makes two of these calls. On Deno, that of `node:fs` takes six times as long. */
const stat = "Deno" in globalThis ? Deno.statSync : statSync;

/** Two changes within so many milliseconds may get the same time: on a file system that keeps fractions, and on another. */
const FINE_TICK = 50;
const COARSE_TICK = 2050;

interface Stats {
  readonly ino: number | null;
  readonly size: number;
  readonly mtime: Date | null;
  readonly ctime: Date | null;
}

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
  #identities: Array<number | null | undefined> = [];
  readonly #folder: string;
  /** The folder as it was last seen, and from when on any change to it would show. It is `isChecked` from then on. */
  #seen: { readonly stamp: string; readonly from: number; isChecked: boolean } | undefined;

  constructor(readonly path: string) {
    this.#folder = dirname(path);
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
    this.#identities = [statOf(this.path)?.ino, statOf(`${this.path}-wal`)?.ino];
    this.#seen = undefined;
  }

  /**
   * Which of those is no longer the one at its path, if any. None can be unless their folder has changed. A look at the
   * log itself has Linux store its time anew with the next write, which adds a quarter to a commit.
   */
  findReplaced(): "file" | "log" | undefined {
    const folder = statOf(this.#folder);
    if (folder === undefined) return "file";
    const time = Number(folder.mtime);
    // A restore can set `mtime` back. It cannot do so with `ctime`, which Deno has only in whole seconds.
    const stamp = `${folder.ino} ${time} ${Number(folder.ctime)}`;
    if (this.#seen?.stamp !== stamp) {
      const from = performance.now() + (time === 0 ? Infinity : time % 1000 === 0 ? COARSE_TICK : FINE_TICK);
      this.#seen = { stamp, from, isChecked: false };
    }
    if (this.#seen.isChecked) return undefined;
    const isSettled = performance.now() >= this.#seen.from;
    const [file, log] = this.#identities;
    if (statOf(this.path)?.ino !== file) return "file";
    if (statOf(`${this.path}-wal`)?.ino !== log) return "log";
    this.#seen.isChecked = isSettled;
  }

  sizeOf(suffix: "" | "-wal"): number {
    return statOf(this.path + suffix)?.size ?? 0;
  }

  close(): void {
    this.#lock.close();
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

function statOf(path: string): Stats | undefined {
  try {
    return stat(path);
  } catch (error) {
    if (Object(error).code !== "ENOENT") throw error;
  }
}
