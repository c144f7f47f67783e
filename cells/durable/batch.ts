import type { CellChanges, Changes, Mail, NewEvent, StateWrite, Work } from "../../store/internal.ts";
import type { Arrival } from "./enqueue_buffer.ts";
import { encodeNotice, sizeOf } from "./formats.ts";
import { ON_DEAD_LETTER } from "./outbox.ts";
import { type Outcome, timerId } from "./outcome.ts";
import type { Replies } from "./replies.ts";
import { type Slot, writeOf } from "./slot.ts";

/** A commit takes no more once it has this many bytes. That bounds how long it takes. */
export const BATCH_BYTES: number = 8 * 2 ** 20;

/** One cell's part of a commit, and what its worker needs to make sense of the report. */
export class Part {
  readonly add: NewEvent[] = [];
  /** The workers that have worked out the keys in `add`. */
  readonly keyedBy: Set<number | undefined> = new Set();
  mail: Array<Mail & { readonly run: number }> | undefined;
  work: Work | undefined;
  outcomes: ReadonlyArray<Outcome> = [];
  readonly states: Map<Slot, StateWrite> = new Map();
  /** The events from the worker's buffer, by their place in `add`. */
  readonly arrivals: Array<Arrival | undefined> = [];

  constructor(readonly cell: string) {}

  get changes(): CellChanges {
    const { cell, add, mail, work, keyedBy } = this;
    return { cell, add, mail, work, hasKeys: [...keyedBy].every((worker) => worker === work?.worker) };
  }
}

/** One commit while it is put together. */
export class Batch {
  readonly parts: Map<string, Part> = new Map();
  /** How many more bytes it takes. */
  room: number = BATCH_BYTES;
  readonly #answers: Array<Changes["replies"][number]> = [];

  constructor(readonly replies: Replies) {}

  partOf(cell: string): Part {
    if (!this.parts.has(cell)) this.parts.set(cell, new Part(cell));
    return this.parts.get(cell)!;
  }

  changes(serial: number, now: number): Changes {
    return { serial, now, cells: [...this.parts.values()].map((part) => part.changes), replies: this.#answers };
  }

  /** Adds the first of a worker's outcomes, as far as there is room. Of several changes to one row, the last counts. */
  addOutcomes(part: Part, staged: ReadonlyArray<Outcome>): void {
    // For a cell that runs elsewhere, outcomes have only answers.
    const work = part.work!;
    const timers = new Map<string, NewEvent | undefined>();
    let count = 0;
    for (; count < staged.length && this.room > 0; count++) {
      const outcome = staged[count];
      const { state, emits, answers, mail, entry } = outcome;
      this.room -= outcome.size;
      this.#addEnding(part, outcome);
      if (mail !== undefined) {
        (this.partOf(mail.to[0]).mail ??= []).push({ run: mail.to[1], id: mail.id, data: mail.data });
      }
      if (entry !== undefined) {
        work.history!.push({ run: outcome.task!.row!.serial, part: entry.part, data: entry.data });
      }
      if (state !== undefined) part.states.set(state.slot, writeOf(state, part.states.get(state.slot)));
      for (const { to, isNeighbour, keyedBy, key, data, size, child } of emits?.flat() ?? []) {
        if (isNeighbour) this.addEvent(this.partOf(to), { key, data, size, ...child }, keyedBy);
        else work.addOutbox.push({ recipient: to, data });
      }
      for (const { data, ...timer } of outcome.timers ?? []) {
        const event = data === undefined ? undefined : { ...timer, data };
        if (timer.name !== undefined && !timers.has(timerId(timer))) {
          work.cancel.push({ key: timer.key, name: timer.name });
        }
        if (timer.name === undefined) this.addEvent(part, event!, work.worker);
        else timers.set(timerId(timer), event);
      }
      for (const answer of answers ?? []) {
        const row = this.replies.rowOf(answer);
        this.room -= row?.data.length ?? 0;
        if (row !== undefined) this.#answers.push(row);
      }
    }
    for (const event of timers.values()) if (event !== undefined) this.addEvent(part, event, work.worker);
    for (const write of part.states.values()) if (write.expected + write.revision > 0) work.states.push(write);
    part.outcomes = staged.slice(0, count);
  }

  addEvent(part: Part, event: NewEvent, keyedBy: number | undefined): void {
    part.add.push(event);
    part.keyedBy.add(keyedBy);
  }

  #addEnding(part: Part, { task, ending }: Outcome): void {
    const work = part.work!;
    const row = task?.row;
    if (row === undefined || ending === undefined) return;
    const { serial } = row;
    const next = "next" in ending ? ending.next : undefined;
    if (next !== undefined) work.setbacks.push({ serial, state: "scheduled", failures: 0, due: next });
    if (ending.state === "done" || ending.state === "released") {
      if (task!.isStored && next === undefined) work[ending.state === "done" ? "done" : "release"].push(serial);
      if (ending.state === "done" && next === undefined && (ending.result ?? ending.data ?? ending.error)) {
        work.results.push({ serial, result: ending.result, data: ending.data, error: ending.error });
      }
      return;
    }
    const { state, failures, error, due, mail, version, id, data } = ending;
    if (task!.isStored && next === undefined) {
      work.setbacks.push({ serial, state, failures, error, due, mail, version, id, data });
    } else {
      const letter = { key: row.key, size: sizeOf(data!), data: data!, death: { failures, error, id } };
      this.addEvent(part, letter, work.worker);
    }
    if (state === "dead") {
      work.addOutbox.push({
        recipient: ON_DEAD_LETTER,
        data: encodeNotice(next === undefined ? row.data : data!, error!, failures),
      });
    }
  }
}
