import { once } from "node:events";
import type { Worker } from "node:worker_threads";

/** It is text, so that the thread loads nothing else and needs no file of this package. */
const PROGRAM = `(async () => {
  const [{ DatabaseSync }, { parentPort, workerData }] = await Promise.all([import("node:sqlite"), import("node:worker_threads")]);
  parentPort.on("message", () => {
    let connection;
    try {
      connection = new DatabaseSync(workerData);
      connection.exec("PRAGMA synchronous = FULL; PRAGMA fullfsync = ON; PRAGMA wal_checkpoint(PASSIVE)");
    } catch {}
    connection?.close();
    parentPort.postMessage(0);
  });
})()`;

/** Copies a log into its database on another thread, which starts when it is first needed. That locks nobody out. */
export class Checkpointer {
  #thread: Worker | undefined;

  constructor(readonly path: string) {}

  /** It never rejects. After a failure the log grows on, until SQLite's own limit has it copied on this thread. */
  async run(): Promise<void> {
    try {
      this.#thread ??= new (await import("node:worker_threads")).Worker(PROGRAM, { eval: true, workerData: this.path });
      this.#thread.ref();
      this.#thread.postMessage(0);
      await once(this.#thread, "message");
      this.#thread.unref();
    } catch {
      await this.close();
    }
  }

  async close(): Promise<void> {
    const thread = this.#thread;
    this.#thread = undefined;
    await thread?.terminate();
  }
}
