/**
 * The outcomes of a durable cell's attempts, from their ends to their commit.
 *
 * An outcome that has changed a state waits in its slot until that state is saved, and is staged with it. So `save`
 * is called once for many events, and a commit still holds an event's end, its state and its output together. If an
 * attempt fails, the slot's unsaved outcomes are thrown away with the instance, and their events run again.
 */
import type { RunningCell } from "../kernel/cell.ts";
import { type Batch, nameOf } from "./batch.ts";
import type { Committer } from "./committer.ts";
import type { Outbox } from "./outbox.ts";
import type { Emit, Ending, Neighbour, Outcome, Slot } from "./outcome.ts";
import type { Shard } from "./shard.ts";
import type { Sharing } from "./sharing.ts";
import type { StoredTask } from "./stored_task.ts";

/** With this many bytes waiting for a commit, the cell starts no more events. It bounds how long a commit takes. */
const MOST_BYTES = 8 * 2 ** 20;

/** Outcomes that have waited this many milliseconds behind one attempt count towards neither bound. */
const STUCK_AFTER = 50;

/** What staging needs of its cell. */
export interface StagingHost {
  readonly cell: RunningCell;
  readonly committer: Committer;
  readonly sharing: Sharing;
  readonly outbox: Outbox;
  /** Ends a slot's instance, and puts these tasks back in front, to run again in this order. */
  replay(slot: Slot, tasks: ReadonlyArray<StoredTask>): void;
  /** An outcome has been committed, or with `isLost`, never will be. */
  settle(outcome: Outcome, isLost: boolean): void;
}

export class Staging {
  #staged: Outcome[] = [];
  readonly #dirty = new Set<Slot>();
  #count = 0;
  #bytes = 0;
  /** How much of that the last commit has left behind attempts that hang. */
  #stuckCount = 0;
  #stuckBytes = 0;
  /** How many uncommitted outcomes cancel or replace each name. */
  readonly #cancels = new Map<string, number>();

  constructor(readonly host: StagingHost) {}

  get isEmpty(): boolean {
    return this.#count === 0;
  }

  get isFull(): boolean {
    const { batchRows } = this.host.committer;
    return this.#count - this.#stuckCount >= batchRows || this.#bytes - this.#stuckBytes >= MOST_BYTES;
  }

  /** Whether a commit could take anything now. The state of an instance that is at work cannot be saved. */
  get hasChanges(): boolean {
    if (this.#staged.length > 0) return true;
    for (const slot of this.#dirty) if (!isAtWork(slot)) return true;
    return false;
  }

  /** The outcomes that the next commit takes. */
  get staged(): ReadonlyArray<Outcome> {
    return this.#staged;
  }

  /** Whether anything of a shard waits here. */
  holds(shard: Shard): boolean {
    return this.#staged.some(({ task }) => task?.shard === shard) ||
      [...this.#dirty].some((slot) => slot.shard === shard);
  }

  /** Whether an outcome that is not committed yet cancels this name. */
  cancels(name: string): boolean {
    return this.#cancels.has(name);
  }

  /** Stages an outcome that has changed no state. */
  add(outcome: Outcome): void {
    this.#track(outcome, 1);
    this.#staged.push(outcome);
  }

  /** Keeps an outcome until its state is saved. With `now` that is at once, and a failure to save is thrown. */
  addUnsaved(outcome: Outcome, slot: Slot, now: boolean): void {
    const state = now ? slot.instance!.save() : undefined;
    this.#track(outcome, 1);
    slot.unsaved.push(outcome);
    if (now) this.#stage(slot, state);
    else this.#dirty.add(slot);
  }

  /** Saves a slot's state and stages its outcomes. Returns false if that fails, and then `rollBack` must follow. */
  save(slot: Slot): boolean {
    if (slot.unsaved.length === 0) return true;
    try {
      this.#stage(slot, slot.instance!.save());
      return true;
    } catch {
      // The events run again with a save after each, so that the one at fault fails with this error.
      slot.savesLeft = slot.unsaved.length;
      return false;
    }
  }

  /** Takes a slot back to its last saved state. */
  rollBack(slot: Slot): void {
    const undone = slot.unsaved.splice(0);
    this.#dirty.delete(slot);
    for (const outcome of undone) this.#track(outcome, -1);
    this.host.replay(slot, undone.map(({ task }) => task!));
  }

  /** Throws away all that a shard has done, or without one, all that there is. */
  discard(shard: Shard | undefined): void {
    const isLost = ({ task }: Outcome): boolean => shard === undefined || task?.shard === shard;
    const lost = this.#staged.filter(isLost);
    this.#staged = this.#staged.filter((outcome) => !isLost(outcome));
    for (const slot of this.#dirty) {
      if (!slot.unsaved.some(isLost)) continue;
      this.#dirty.delete(slot);
      lost.push(...slot.unsaved.splice(0));
    }
    for (const outcome of lost) this.#settle(outcome, true);
  }

  /** Saves the states that can be saved, and adds all that is staged to a commit. */
  write(batch: Batch): void {
    for (const slot of this.#dirty) if (!isAtWork(slot) && !this.save(slot)) this.rollBack(slot);
    this.#countStuck();
    const waiting = this.#staged.findIndex((outcome) => this.#awaitsNeighbour(outcome));
    const outcomes = this.#staged.slice(0, waiting < 0 ? undefined : waiting);
    if (outcomes.length === 0) return;
    for (const outcome of outcomes) this.#write(batch, outcome);
    batch.afterCommit(() => {
      // The cell may have been closed meanwhile.
      if (this.#staged[0] !== outcomes[0]) return;
      this.#staged = this.#staged.slice(outcomes.length);
      for (const outcome of outcomes) this.#settle(outcome, false);
    });
  }

  /** Resolves when the cells of the same store that the staged outcomes go to have joined it, as after a restart. */
  whenNeighboursJoined(): Promise<unknown> | undefined {
    const waiting = this.#staged.find((outcome) => this.#awaitsNeighbour(outcome));
    return waiting && Promise.all(neighboursOf(waiting).map((neighbour) => neighbour.whenJoined()));
  }

  /** If they counted, a few keys that hang would leave room for one event in each commit of the others. */
  #countStuck(): void {
    const { now } = this.host.cell.network.timers;
    this.#stuckCount = 0;
    this.#stuckBytes = 0;
    for (const { instance, unsaved } of this.#dirty) {
      if (now - (instance?.attempt?.since ?? now) < STUCK_AFTER) continue;
      this.#stuckCount += unsaved.length;
      for (const { size } of unsaved) this.#stuckBytes += size;
    }
  }

  #awaitsNeighbour({ emits }: Outcome): boolean {
    return emits?.some(({ recipients }) => recipients.some(({ neighbour }) => neighbour?.isJoined === false)) === true;
  }

  #stage(slot: Slot, data: string | undefined): void {
    if (data !== slot.saved) slot.unsaved.at(-1)!.state = { data };
    slot.saved = data;
    for (const outcome of slot.unsaved) this.#staged.push(outcome);
    slot.unsaved = [];
    this.#dirty.delete(slot);
  }

  #settle(outcome: Outcome, isLost: boolean): void {
    this.#track(outcome, -1);
    this.host.settle(outcome, isLost);
    outcome.clear();
  }

  #track({ size, timers }: Outcome, sign: 1 | -1): void {
    this.#count += sign;
    this.#bytes += sign * size;
    if (timers === undefined) return;
    for (const { queue, key, name } of timers) {
      if (name === null) continue;
      const fullName = nameOf(queue, key, name);
      const count = (this.#cancels.get(fullName) ?? 0) + sign;
      if (count === 0) this.#cancels.delete(fullName);
      else this.#cancels.set(fullName, count);
    }
  }

  #write(batch: Batch, { task, ending, state, emits, timers, answers }: Outcome): void {
    const { sharing, committer } = this.host;
    const shard = task?.shard;
    if (shard !== undefined) batch.lease(shard);
    if (ending !== undefined && shard !== undefined) this.#writeEnding(batch, task!, shard, ending);
    if (state !== undefined) batch.setState(task!.slot, state.data);
    if (emits !== undefined) { for (const emit of emits) this.#writeEmit(batch, shard, emit); }
    for (const { queue, key, name, event } of timers ?? []) {
      if (event === undefined) batch.cancel(queue, key, name!);
      else sharing.write(batch, queue, { key, name, data: event.data, size: event.size }, event.due);
    }
    if (answers !== undefined) { for (const answer of answers) committer.replies.write(batch, answer); }
  }

  #writeEnding(batch: Batch, { row }: StoredTask, shard: Shard, ending: Ending): void {
    const { queue } = shard;
    const { changes } = batch;
    if (ending.kind === "retry") {
      const { seq, failures, due, isParked } = ending;
      return batch.setProgress(shard, seq, { failures, starts: 0, due, parked: isParked });
    }
    if (row !== undefined) changes.removeEvents.push({ queue, seq: row.seq, size: row.size });
    if (ending.kind === "dead") changes.addDead.push({ ...ending.row, queue });
    if (ending.claim === undefined) return;
    const { cell } = this.host.sharing.stored;
    changes.settleIds.push({
      cell,
      id: ending.claim,
      fate: ending.kind,
      ended: ending.kind === "done" ? batch.now : null,
    });
  }

  #writeEmit(batch: Batch, shard: Shard | undefined, { data, size, recipients }: Emit): void {
    const others: RunningCell[] = [];
    for (const { cell, neighbour, key } of recipients) {
      if (neighbour === undefined) others.push(cell);
      else if (typeof key === "string" || key === null) neighbour.writeEmitted(batch, { key, name: null, data, size });
      else neighbour.writeDead(batch, { key: null, name: null, data, size }, key.error);
    }
    if (others.length > 0) this.host.outbox.add(batch, shard, data, others);
  }
}

function isAtWork({ instance }: Slot): boolean {
  return instance?.attempt?.isRunning === true;
}

function neighboursOf({ emits }: Outcome): Neighbour[] {
  return emits!.flatMap(({ recipients }) => recipients.flatMap(({ neighbour }) => neighbour ?? []));
}
