/**
 * The tasks that a durable cell has in memory: how they come in, and how they leave.
 *
 * What must hold: a task pins its slot from `load` or `runRequest` until `release`, which is called once for it, when its
 * end is committed or it is dropped. A dropped event is still in the store, and a dropped request is sent again.
 */
import type { StoredEvent } from "../../store/internal.ts";
import type { Lanes } from "../work/lanes.ts";
import { nameOf } from "./batch.ts";
import type { CrashGuard } from "./crash_guard.ts";
import type { Slot } from "./outcome.ts";
import type { Shard } from "./shard.ts";
import type { StateCache } from "./state_cache.ts";
import { type Arrival, StoredTask } from "./stored_task.ts";

export class Tasks {
  /** The size of their events. */
  bytes = 0;
  /** How many are requests that were never stored. */
  requests = 0;
  readonly #byName = new Map<string, StoredTask>();

  constructor(readonly lanes: Lanes<StoredTask>, readonly states: StateCache, readonly guard: CrashGuard) {}

  /** When the oldest event that waits in a lane was accepted. */
  get oldestTime(): number {
    return this.lanes.list().reduce((oldest, { row }) => Math.min(oldest, row?.time ?? Infinity), Infinity);
  }

  /** Queues a stored event, whose state has been loaded. */
  load(shard: Shard, row: StoredEvent, key: string | null): StoredTask {
    const task = new StoredTask(key ?? undefined, shard, this.states.slotFor(key)!);
    task.row = row;
    task.failures = row.failures;
    if (row.name !== null) this.#byName.set(nameOf(row.queue, row.key, row.name), task);
    this.guard.inspect(task, shard);
    this.#add(task);
    return task;
  }

  /** Queues a request without storing it. */
  runRequest(shard: Shard, arrival: Arrival, slot: Slot): void {
    const task = new StoredTask(arrival.key ?? undefined, shard, slot);
    task.arrival = arrival;
    this.requests++;
    this.#add(task);
  }

  /** Queues the start of the cell's one instance. */
  start(slot: Slot): void {
    this.#add(new StoredTask(undefined, slot.shard, slot));
  }

  /** Marks the events of these names, which a commit has removed. */
  cancel(names: ReadonlySet<string>): void {
    if (this.#byName.size === 0) return;
    for (const name of names) {
      const task = this.#byName.get(name);
      if (task !== undefined) task.isCancelled = true;
    }
  }

  release(task: StoredTask): void {
    const { row } = task;
    const name = row?.name == null ? undefined : nameOf(row.queue, row.key, row.name);
    if (name !== undefined && this.#byName.get(name) === task) this.#byName.delete(name);
    if (task.arrival !== undefined) this.requests--;
    this.bytes -= task.event?.size ?? 0;
    this.guard.end(task);
    this.states.unpin(task.slot);
    // A cached instance may keep a context, and with it that attempt's task.
    task.row = undefined;
    task.arrival = undefined;
  }

  #add(task: StoredTask): void {
    this.bytes += task.event?.size ?? 0;
    this.states.pin(task.slot);
    this.lanes.add(task);
  }
}
