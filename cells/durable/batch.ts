import { Changes, type Progress, type StoredEvent, type TimerRow } from "../../store/internal.ts";
import type { Shard } from "./shard.ts";

/** An event on its way into a queue. */
export interface NewEvent {
  readonly key: string | null;
  readonly name: string | null;
  readonly data: string;
  readonly size: number;
}

/** Returns what tells a named timer or event from all others of its store. */
export function nameOf(queue: number, key: string | null, name: string): string {
  return `${queue}\0${key ?? ""}\0${name}`;
}

/** One commit while it is put together. It keeps the last of several writes to one row, as `Changes` requires. */
export class Batch {
  readonly changes: Changes;
  readonly #shards = new Set<Shard>();
  readonly #added: Array<readonly [Shard, StoredEvent]> = [];
  readonly #cancelled = new Set<string>();
  readonly #timers = new Map<string | number, TimerRow>();
  readonly #progress = new Map<string, Changes["progress"][number]>();
  readonly #states = new Map<object, Changes["states"][number]>();
  readonly #afterCommit: Array<() => void> = [];
  #unnamed = 0;

  /** `now` is the time of the wall clock. */
  constructor(serial: number, readonly now: number) {
    this.changes = new Changes(serial);
  }

  /** Whether there is neither anything to write nor a lease to check. */
  get isEmpty(): boolean {
    return Object.values(this.changes).every((list) => !Array.isArray(list) || list.length === 0);
  }

  /** The names that it cancels or replaces, as `nameOf` gives them. */
  get cancelled(): ReadonlySet<string> {
    return this.#cancelled;
  }

  /** Makes the commit depend on the shard's being owned still. */
  lease(shard: Shard): void {
    this.#shards.add(shard);
  }

  addEvent(shard: Shard, { key, name, data, size }: NewEvent): void {
    const { queue } = shard;
    const seq = shard.nextSeq();
    const event = { queue, seq, key, name, data, size, time: this.now, failures: 0, starts: 0, due: 0, parked: false };
    this.lease(shard);
    this.changes.addEvents.push(event);
    this.#added.push([shard, event]);
  }

  /** Adds a timer, in place of any of its name. */
  addTimer(queue: number, { key, name, data, size }: NewEvent, due: number): void {
    if (name !== null) this.cancel(queue, key, name);
    this.#timers.set(name === null ? this.#unnamed++ : nameOf(queue, key, name), { queue, key, name, data, size, due });
  }

  cancel(queue: number, key: string | null, name: string): void {
    const fullName = nameOf(queue, key, name);
    this.#timers.delete(fullName);
    if (this.#cancelled.has(fullName)) return;
    this.#cancelled.add(fullName);
    this.changes.cancel.push({ queue, key, name });
  }

  setProgress(shard: Shard, seq: number, progress: Progress): void {
    this.lease(shard);
    this.#progress.set(`${shard.queue} ${seq}`, { ...progress, queue: shard.queue, seq });
  }

  setState(slot: { readonly shard: Shard | undefined; readonly key: string }, data: string | undefined): void {
    this.lease(slot.shard!);
    this.#states.set(slot, { queue: slot.shard!.queue, key: slot.key, data: data ?? null });
  }

  /** Has `call` called if the commit goes through. Whoever adds to a batch keeps its work until then. */
  afterCommit(call: () => void): void {
    this.#afterCommit.push(call);
  }

  /** Completes `changes`. Nothing is added after this. */
  seal(): void {
    const { changes } = this;
    for (const { queue, epoch } of this.#shards) changes.leases.push({ queue, epoch });
    for (const timer of this.#timers.values()) changes.addTimers.push(timer);
    for (const progress of this.#progress.values()) changes.progress.push(progress);
    for (const state of this.#states.values()) changes.states.push(state);
  }

  /** The commit has gone through. */
  finish(): void {
    for (const [shard, event] of this.#added) {
      const isCancelled = event.name !== null && this.#cancelled.has(nameOf(event.queue, event.key, event.name));
      if (!isCancelled) shard.append(event);
    }
    for (const call of this.#afterCommit) call();
  }
}
