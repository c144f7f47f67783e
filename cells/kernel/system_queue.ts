import { RingBuffer } from "../../loop/internal.ts";

/** A call that a cell makes in its turn, between two events. It may return a Promise or an Effect. */
export type SystemTask = () => unknown;

/** A cell's waiting calls other than events: recovery, which goes first, and due timers, which keep their place. */
export class SystemQueue {
  /** A cell has only a few of these at a time. */
  readonly #immediate: SystemTask[] = [];
  #timers: RingBuffer<{ readonly position: number; readonly task: SystemTask }> | undefined;

  get isEmpty(): boolean {
    return this.#immediate.length === 0 && (this.#timers === undefined || this.#timers.size === 0);
  }

  /** Adds a task that goes before every event and timer. */
  add(task: SystemTask, urgent: boolean): void {
    if (urgent) this.#immediate.unshift(task);
    else this.#immediate.push(task);
  }

  /** Adds a task that is ready once `position` events have left the mailbox. Positions never go down. */
  addAt(position: number, task: SystemTask): void {
    this.#timers ??= new RingBuffer();
    this.#timers.push({ position, task });
  }

  /** Takes the next task that is ready when `dequeued` events have left the mailbox. If none is, an event is next. */
  take(dequeued: number): SystemTask | undefined {
    if (this.#immediate.length > 0) return this.#immediate.shift();
    const timers = this.#timers;
    if (timers === undefined || timers.size === 0 || timers.at(0).position > dequeued) return undefined;
    return timers.shift().task;
  }
}
