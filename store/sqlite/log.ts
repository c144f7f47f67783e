/**
 * The write-ahead log of one connection, which keeps the disk off the thread. SQLite commits without a sync, and the call
 * settles only after this has synced the log. A thread copies the log into the file.
 *
 * One sync stays with SQLite: that of the log's header, when the log starts over. It must precede the writes behind it.
 */
import { closeSync, fdatasync, fstatSync, openSync, readSync, writeSync } from "node:fs";
import { promisify } from "node:util";
import { Checkpointer } from "./checkpointer.ts";

/** The size from which the log is copied into the file, and to which SQLite cuts it when it starts over. */
export const LOG_LIMIT: number = 16 * 2 ** 20;

/** The most that the log is extended by at a time. */
const EXTENT = 2 ** 20;

const BYTE = new Uint8Array(1);

const syncFile = promisify(fdatasync);

export class Log {
  /** Writes wait for this, so that a checkpoint can reach the end of the log. It never rejects. */
  gate: Promise<unknown> | undefined;
  /** SQLite locks the other two files. Closing a descriptor of one of those would lift its locks. */
  readonly #descriptor: number;
  readonly #checkpointer: Checkpointer;
  /** How many changes there have been, and how many of them are on the disk. */
  #changes = 1;
  #synced = 0;
  #syncing: Promise<void> | undefined;
  /** After a sync has failed, the next may succeed without having written anything. */
  #isSuspect = false;
  #checkpointing: Promise<void> | undefined;
  #checkpointAt = LOG_LIMIT;
  /** At least its size after the last commit, and its size after it was last extended. */
  #size = 0;
  #extendedTo = 0;
  #isClosed = false;

  /** `checkpointHere` empties the log on this thread, or throws. */
  constructor(path: string, readonly checkpointHere: () => void) {
    this.#descriptor = openSync(`${path}-wal`, "r+");
    this.#checkpointer = new Checkpointer(path);
  }

  /** Something has been committed, by any connection. */
  noteChange(): void {
    this.#changes++;
  }

  /** Waits until all that has been committed so far is on the disk. Callers share syncs. */
  async sync(): Promise<void> {
    for (const wanted = this.#changes; this.#synced < wanted;) {
      await (this.#syncing ??= this.#syncOnce().finally(() => this.#syncing = undefined));
    }
  }

  /**
   * Appends zeros if the log has grown, since a sync takes twice as long when it has to store a new size too. The caller
   * has the lock for writing.
   */
  extend(): void {
    if (this.#size <= this.#extendedTo || this.#extendedTo >= LOG_LIMIT) return;
    try {
      const { size } = fstatSync(this.#descriptor);
      const zeros = new Uint8Array(Math.max(0, Math.min(size, EXTENT, LOG_LIMIT - size)));
      this.#extendedTo = size + zeros.length;
      writeSync(this.#descriptor, zeros, 0, zeros.length, size);
    } catch {
      // A disk that has no room for this may have enough for the commit.
    }
  }

  /** Notes its size after a commit, and begins a checkpoint if one is due. */
  tend(): void {
    if (this.#checkpointing || this.#isClosed) return;
    const known = Math.min(this.#extendedTo, LOG_LIMIT);
    // A read costs the next write nothing, unlike a `stat`.
    this.#size = readSync(this.#descriptor, BYTE, 0, 1, known) === 0 ? known : fstatSync(this.#descriptor).size;
    if (this.#size <= LOG_LIMIT) this.#checkpointAt = LOG_LIMIT;
    if (this.#size <= this.#checkpointAt) return;
    this.#checkpointing = this.#checkpoint().finally(() => {
      // A long reader keeps the log from starting over.
      this.#checkpointAt = fstatSync(this.#descriptor).size + LOG_LIMIT / 4;
      this.#checkpointing = this.gate = undefined;
    });
  }

  /** Waits for what is under way. It never rejects. */
  async settle(): Promise<void> {
    await Promise.allSettled([this.#syncing, this.#checkpointing]);
  }

  async close(): Promise<void> {
    while (this.#syncing ?? this.#checkpointing) await this.settle();
    this.#isClosed = true;
    closeSync(this.#descriptor);
    await this.#checkpointer.close();
  }

  async #syncOnce(): Promise<void> {
    const changes = this.#changes;
    if (this.#isClosed) throw new Error("The log has been closed");
    if (this.#isSuspect) this.checkpointHere();
    this.#isSuspect = true;
    await syncFile(this.#descriptor);
    this.#isSuspect = false;
    this.#synced = changes;
  }

  /** The first pass copies nearly all, beside new commits. One that fails loses nothing, since the log keeps it. */
  async #checkpoint(): Promise<void> {
    await this.#checkpointer.run();
    await (this.gate = this.#checkpointer.run());
  }
}
