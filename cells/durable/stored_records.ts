import { PAGE } from "../../store/internal.ts";
import type { Fate, ListedDeadLetter } from "../api/dead_letter.ts";
import type { StoredRecords } from "../kernel/executor.ts";
import { decodeReason, encodeName, letterOf } from "./formats.ts";
import type { Worker } from "./worker.ts";

const PAGE_BYTES = 16 * 2 ** 20;

/** The dead letters and the ids of a durable cell, and what it owes. They are read from its store when asked for. */
export class Records implements StoredRecords {
  constructor(readonly worker: Worker) {}

  async list(after: number, limit: number): Promise<ListedDeadLetter[]> {
    const { cell, committer, name } = this.worker;
    await committer.open();
    const rows = await committer.session.listDead(name, after, { rows: limit, bytes: PAGE_BYTES });
    return rows.map(({ place, data, error, ended, failures }) => {
      return {
        cell: cell.id,
        event: letterOf(data),
        reason: decodeReason(error),
        time: ended,
        attempts: failures,
        serial: place,
      };
    });
  }

  redrive(ids: ReadonlyArray<string> | undefined, limit: number): Promise<number> {
    return this.#remove(true, ids, limit);
  }

  drop(ids: ReadonlyArray<string> | undefined, limit: number): Promise<number> {
    return this.#remove(false, ids, limit);
  }

  async fateOf(id: string): Promise<Fate | undefined> {
    const { committer, name, executor, forgetsIdsUpTo } = this.worker;
    await committer.open();
    const state = await committer.session.stateOf(name, encodeName("id", id), forgetsIdsUpTo);
    if (state === null || state === "done" || state === "dead") return state ?? undefined;
    return executor.isRunning(id) ? "running" : "waiting";
  }

  async redirect(from: string, to: string | null): Promise<number> {
    const { committer, name } = this.worker;
    // This gives back what a subscriber's stop has just cut off.
    await this.worker.refresh();
    const count = await committer.session.redirect(name, encodeName("subscriber", from), to && encodeName("to", to));
    await this.worker.refresh();
    return count;
  }

  /** Letters that are made meanwhile are left alone, so that a redrive of events that fail again has an end. */
  async #remove(redrives: boolean, ids: ReadonlyArray<string> | undefined, limit: number): Promise<number> {
    const { worker, worker: { cell, committer, name } } = this;
    const encoded = ids?.map((id) => encodeName("id", id)) ?? null;
    await committer.open();
    let count = 0;
    for (let upTo: number | null = null; count < limit && cell.mailbox.isOpen;) {
      const step = Math.min(PAGE.rows, limit - count);
      const removed = await committer.session.removeDead(
        name,
        { ids: encoded, upTo, limit: step },
        redrives ? committer.now : null,
      );
      cell.network.deadLetters.forgetForeign(cell.id, ids, removed.count);
      count += removed.count;
      upTo = removed.upTo;
      await worker.refresh();
      if (removed.count < step) break;
    }
    return count;
  }
}
