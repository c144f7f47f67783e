/**
 * Which of a cell's queues this process owns, and where an event goes.
 *
 * Each member takes the queues whose index fits its rank, so that all agree without talking. The store decides who
 * owns what: this file only asks. What must hold: a queue is given up only when all that ran on it is committed.
 */
import type { CellStatus, Grant, Session, StoredCell } from "../../store/internal.ts";
import { placeOf } from "../api/stored_values.ts";
import type { Batch, NewEvent } from "./batch.ts";
import { type Committer, settleAll } from "./committer.ts";
import { Shard } from "./shard.ts";

/** What sharing needs of its cell. */
export interface ShardOwner {
  /** Gets a shard ready, before any of its events is loaded. */
  gain(shard: Shard): Promise<void>;
  /** Whether nothing runs on a leaving shard, and nothing of it waits for a commit. */
  isDoneWith(shard: Shard): boolean;
  /** Forgets all about a shard. */
  lose(shard: Shard): void;
}

export class Sharing {
  /** Whether this round has seen that no timer that is due at once waits in front of a new event. */
  isInboxClear = false;
  readonly #shards = new Map<number, Shard>();
  #lacksShare = false;
  #isStopping = false;
  #turn = 0;
  #nextDue = Infinity;

  /** With `isSpread`, events go to all queues. Otherwise they go to the first, and the oldest member owns them all. */
  constructor(
    readonly committer: Committer,
    readonly stored: StoredCell,
    readonly isSpread: boolean,
    readonly owner: ShardOwner,
  ) {}

  get shards(): Shard[] {
    return [...this.#shards.values()];
  }

  /** No timer or parked event of an owned queue is due before this time, as far as this process knows. */
  get nextDue(): number {
    return this.#nextDue;
  }

  /** Whether it waits for another member to give up a queue, or has one to give up. */
  get isUnsettled(): boolean {
    return this.#lacksShare || this.shards.some((shard) => shard.state === "leaving");
  }

  /** The first queue holds a shared state, and what is scheduled under no key. */
  get home(): number {
    return this.stored.queues[0];
  }

  shardOf(queue: number): Shard | undefined {
    return this.#shards.get(queue);
  }

  /** Returns the queue for an event. One that has no key, and no order to keep, stays in this process if it can. */
  queueFor(key: string | null): number {
    const { queues } = this.stored;
    if (!this.isSpread || queues.length === 1) return queues[0];
    if (key !== null) return queues[placeOf(key, queues.length)];
    this.#turn++;
    const { shards } = this;
    return shards.length > 0 ? shards[this.#turn % shards.length].queue : queues[this.#turn % queues.length];
  }

  /** Adds an event to a commit. Unless this process can put it straight into its queue, it goes as a timer. */
  write(batch: Batch, queue: number, event: NewEvent, due = 0): void {
    const shard = this.#shards.get(queue);
    if (due === 0 && shard?.state === "active" && this.isInboxClear) return batch.addEvent(shard, event);
    batch.addTimer(queue, event, due);
    // If the commit fails, this costs one read that finds nothing.
    if (shard !== undefined) this.expectDue(due);
  }

  /** Takes the time that a read or a poll has found. */
  takeNextDue(due: number | undefined): void {
    this.#nextDue = due ?? Infinity;
  }

  /** Has the timers read at this time, or sooner. */
  expectDue(due: number): void {
    this.#nextDue = Math.min(this.#nextDue, due);
  }

  /** Takes no more queues. */
  beginStop(): void {
    this.#isStopping = true;
    this.#lacksShare = false;
  }

  /** Follows a poll: drops what was lost, marks what is to go, and takes what is free. */
  async follow({ members, rank, owned, free, nextDue }: CellStatus): Promise<void> {
    const isHeld = (shard: Shard): boolean =>
      owned.some(({ queue, epoch }) => queue === shard.queue && epoch === shard.epoch);
    this.drop(this.shards.filter((shard) => !isHeld(shard)).map(({ queue }) => queue));
    this.takeNextDue(nextDue);
    if (this.#isStopping) return;
    const share = this.stored.queues.filter((_, index) => (this.isSpread ? index % members : 0) === rank);
    for (const shard of this.shards) if (!share.includes(shard.queue)) shard.state = "leaving";
    // A queue is owned and unknown here if the answer to an earlier call was lost.
    const unknown = owned.filter(({ queue }) => !this.#shards.has(queue));
    const takeable = [...free, ...unknown.map(({ queue }) => queue)].filter((queue) => share.includes(queue));
    const surplus = unknown.filter(({ queue }) => !share.includes(queue));
    if (surplus.length > 0) await this.#session.release(surplus);
    if (takeable.length > 0) await this.#gain(await this.#session.acquire(takeable));
    this.#lacksShare = share.some((queue) => !this.#shards.has(queue));
  }

  /** Releases the leaving shards that are ready for it. */
  async handOver(): Promise<void> {
    const done = this.shards.filter((shard) => shard.state === "leaving" && this.owner.isDoneWith(shard));
    if (done.length === 0) return;
    this.drop(done.map(({ queue }) => queue));
    // The member that a queue was meant for may have left meanwhile, and a session gets no signal of its own release.
    this.committer.pollSoon();
    await this.#session.release(done.map(({ queue, epoch }) => ({ queue, epoch })));
  }

  /** Forgets shards, without a word to the store. */
  drop(queues: ReadonlyArray<number>): void {
    for (const queue of queues) {
      const shard = this.#shards.get(queue);
      if (shard === undefined) continue;
      this.#shards.delete(queue);
      shard.state = "lost";
      this.owner.lose(shard);
    }
  }

  /** Releases every shard, and ends the membership. */
  async leave(): Promise<void> {
    const leases = this.shards.map(({ queue, epoch }) => ({ queue, epoch }));
    this.drop(leases.map(({ queue }) => queue));
    try {
      if (leases.length > 0) await this.#session.release(leases);
    } finally {
      await this.#session.leave(this.stored.cell);
    }
  }

  get #session(): Session {
    return this.committer.session;
  }

  async #gain(grants: ReadonlyArray<Grant>): Promise<void> {
    this.expectDue(0);
    await settleAll(grants.map(async (grant) => {
      const shard = new Shard(grant);
      await this.owner.gain(shard);
      this.#shards.set(shard.queue, shard);
    }));
  }
}
