/**
 * The one writer for all the cells of an environment that share a store.
 *
 * It owns the session, and works in rounds: poll, read, let the cells run, and commit all that they have staged in one
 * transaction. What must hold: rounds never overlap, so a read sees every earlier commit and none that is under way; a
 * member keeps what it has staged until `afterCommit`, so a commit that fails loses nothing; a round begins as soon as
 * there is work, so callers share a commit and none waits for a batch to fill.
 */
import { runWithoutAsyncContext, withResolvers } from "../../loop/internal.ts";
import type { CellStatus, CommitResult, Driver, Session } from "../../store/internal.ts";
import { StoreLocked, StoreUnavailable } from "../../store/mod.ts";
import type { Network } from "../kernel/network.ts";
import { Batch } from "./batch.ts";
import { BatchSize } from "./batch_size.ts";
import { Replies } from "./replies.ts";
import { Wakeups } from "./wakeups.ts";

/** A durable cell, as its committer sees it. */
export interface Member {
  /** Its number in the store, once it has joined. */
  readonly number: number | undefined;
  /** Whether a round would get anything done for it. */
  readonly wantsRound: boolean;
  /** Whether it has a reason to wait, and so must keep the process alive. */
  readonly isBusy: boolean;
  /** Whether it waits for something that only a poll can show. */
  readonly wantsNews: boolean;
  /** The time on the wall clock when it next has work. */
  readonly nextDue: number;

  takeStatus(status: CellStatus): Promise<void>;
  /** Reads what it needs. With `isWriting`, this round is going to add events. */
  read(isWriting: boolean): Promise<void>;
  /** Adds the timers that are due. All members do that first, so that no new event overtakes one. */
  writeDue(batch: Batch): void;
  write(batch: Batch): void;
  takeCommit(result: CommitResult): void;
  /** A round has failed. Returns whether that has cost any sender its event, so that the rest may fit now. */
  takeFailure(error: unknown): boolean;
  update(): void;
}

/** The first and the longest pause after a round that has failed, in milliseconds. */
const FIRST_PAUSE = 20;
const LONGEST_PAUSE = 1000;

/** For how many milliseconds a stop waits for a store that does not answer, before it closes the session. */
const FAREWELL_TIME = 2000;

const committers = new WeakMap<Network, Map<string, Committer>>();

export class Committer {
  /** What is wrong with the store, until a round goes well. */
  error: unknown;
  /** Whether staged work waits for a store that fails. Nothing new starts meanwhile. */
  isFailing = false;
  readonly #members = new Set<Member>();
  readonly #wakeups: Wakeups;
  #opening: Promise<void> | undefined;
  #session: Session | undefined;
  #replies: Replies | undefined;
  #batchSize = new BatchSize(true);
  #serial = 0;
  #round: Promise<void> | undefined;
  #isWoken = false;
  #isWanted = false;
  #pause = FIRST_PAUSE;
  /** On `this.network.timers.now`. */
  #leaseEndsAt = Infinity;
  #waiters: Array<PromiseWithResolvers<void>> = [];

  private constructor(readonly network: Network, readonly driver: Driver) {
    this.#wakeups = new Wakeups(network, () => this.wake());
  }

  /** Adds a member to the committer of its environment and store. It must `leave`. */
  static for(network: Network, driver: Driver, member: Member): Committer {
    const byIdentity = committers.get(network) ?? new Map<string, Committer>();
    const committer = byIdentity.get(driver.identity) ?? new Committer(network, driver);
    committers.set(network, byIdentity.set(driver.identity, committer));
    committer.#members.add(member);
    return committer;
  }

  /** These two exist once `open` has ended. */
  get session(): Session {
    return this.#session!;
  }

  get replies(): Replies {
    return this.#replies!;
  }

  /** Whether other processes may write too. */
  get isShared(): boolean {
    return this.session.lease !== Infinity;
  }

  /** Whether the queues are this process's own for sure. After a long pause they are not, until the next poll. */
  get holdsLease(): boolean {
    return this.#leaseEndsAt === Infinity || this.network.timers.now < this.#leaseEndsAt;
  }

  /** Whether a round is under way or about to begin. At its end, each member is asked whether it wants another. */
  get isWoken(): boolean {
    return this.#isWoken;
  }

  /** How many events a member may read, stage or take for one round. */
  get batchRows(): number {
    return this.#batchSize.rows;
  }

  /** The time of the wall clock, in whole milliseconds. */
  get now(): number {
    return Math.floor(this.network.clock.currentTimeMillisUnsafe());
  }

  open(): Promise<void> {
    this.#opening ??= this.driver.connect(() => this.now).then((session) => {
      this.#session = session;
      this.#replies = new Replies(session.address, session.lease !== Infinity);
      this.#batchSize = new BatchSize(session.lease === Infinity);
      session.onSignal(() => this.pollSoon());
    }, (error) => {
      this.#opening = undefined;
      throw error;
    });
    return this.#opening;
  }

  /** Asks for a round, once the event loop has turned and so has let other callers in. */
  wake(): void {
    this.#isWanted = true;
    if (this.#isWoken || this.#session === undefined || this.#members.size === 0) return;
    this.#isWoken = true;
    this.network.dispatcher.later(this.#begin);
  }

  /** Asks for a round that polls. */
  pollSoon(): void {
    this.#wakeups.pollNow();
    this.wake();
  }

  /** Settles as the next round does that has not begun yet, or when the last member leaves. */
  nextRound(): Promise<void> {
    if (this.#members.size === 0) return Promise.resolve();
    const waiter = withResolvers<void>();
    this.#waiters.push(waiter);
    this.wake();
    return waiter.promise;
  }

  /** Takes a member out, and calls `farewell` when no round works for it. The last one closes the store. */
  async leave(member: Member, farewell: () => Promise<void>): Promise<void> {
    this.#members.delete(member);
    const isLast = this.#members.size === 0;
    if (isLast) {
      committers.get(this.network)!.delete(this.driver.identity);
      this.#wakeups.close();
      for (const waiter of this.#waiters.splice(0)) waiter.resolve();
    }
    try {
      await this.#opening;
      // A store that cannot be reached takes no farewell. Its leases run out.
      if (this.error instanceof StoreUnavailable && isLast) return;
      await withinFarewellTime(this.network, Promise.resolve(this.#round).then(farewell));
    } catch (error) {
      if (this.#session) this.network.log.warn(() => `The store "${this.driver.name}" was not left in order`, error);
    } finally {
      if (isLast) await this.#session?.close();
    }
  }

  readonly #begin = (): void => {
    if (this.#members.size > 0) this.#round = runWithoutAsyncContext(() => this.#runRound());
  };

  async #runRound(): Promise<void> {
    const waiters = this.#waiters.splice(0);
    let mayHurry = true;
    this.#isWanted = false;
    try {
      await this.#work();
      for (const waiter of waiters) waiter.resolve();
    } catch (error) {
      mayHurry = this.#fail(error);
      for (const waiter of waiters) waiter.reject(error);
    }
    for (const member of this.#members) member.update();
    this.network.dispatcher.runQueued();
    if (mayHurry) this.#rest();
    else this.#pauseAfterFailure().then(() => this.#rest(true));
  }

  /** Ends a round, and asks for the next one now or later. */
  #rest(mustRetry = false): void {
    const members = [...this.#members];
    this.#isWoken = false;
    if (mustRetry || this.#isWanted || members.some((member) => member.wantsRound)) return this.wake();
    const nextDue = Math.min(...members.map((member) => member.nextDue));
    const wantsNews = members.some((member) => member.wantsNews);
    if (this.replies.isAwaited) this.#wakeups.expectReply();
    this.#wakeups.plan(nextDue, members.some((member) => member.isBusy), wantsNews);
  }

  async #work(): Promise<void> {
    const members = [...this.#members].filter((member) => member.number !== undefined);
    const isWriting = members.some((member) => member.wantsRound);
    if (this.#wakeups.isPollDue) await this.#poll(members, isWriting);
    await settleAll(members.map((member) => member.read(isWriting)));
    // What a synchronous behavior makes of the new events goes into this very commit.
    this.network.dispatcher.runQueued();
    // So does what an `async` one makes of them, if it waits for nothing.
    await undefined;

    this.#serial++;
    const batch = new Batch(this.#serial, this.now);
    for (const member of members) member.writeDue(batch);
    for (const member of members) member.write(batch);
    batch.seal();
    if (batch.isEmpty) {
      this.isFailing = false;
      if (this.error instanceof StoreUnavailable) this.error = undefined;
      return batch.finish();
    }
    const startedAt = this.network.timers.now;
    const result = await this.#commit(batch);
    const { addEvents, removeEvents, states } = batch.changes;
    if (addEvents.length + removeEvents.length + states.length > 0) {
      this.#batchSize.note(this.network.timers.now - startedAt);
    }
    this.error = undefined;
    this.isFailing = false;
    this.#pause = FIRST_PAUSE;
    for (const member of members) member.takeCommit(result);
    if (result.outcome === "committed") batch.finish();
    else this.pollSoon();
    const { addTimers, replies } = batch.changes;
    if (replies.length > 0 || addTimers.some(({ due }) => due === 0)) this.#wakeups.expectNews();
  }

  async #poll(members: Member[], isWriting: boolean): Promise<void> {
    const { session } = this;
    const startedAt = this.network.timers.now;
    const { cells, replies } = await this.#wakeups.poll(session, isWriting);
    for (const reply of replies) {
      try {
        this.replies.receive(reply);
      } catch (error) {
        this.network.log.warn(() => `An answer in the store "${this.driver.name}" is lost`, error);
      }
    }
    await settleAll(cells.map((status) => members.find((member) => member.number === status.cell)?.takeStatus(status)));
    this.#leaseEndsAt = startedAt + session.lease;
  }

  /** A commit whose end is unknown is made again as it is, until the store says how it went. */
  async #commit({ changes }: Batch): Promise<CommitResult> {
    while (true) {
      try {
        return await this.session.commit(changes);
      } catch (error) {
        if (!(error instanceof StoreUnavailable) || this.#members.size === 0) throw error;
        this.#fail(error);
        await this.#pauseAfterFailure();
      }
    }
  }

  /** Returns whether the next round may follow at once. */
  #fail(error: unknown): boolean {
    if (this.#members.size === 0) return true;
    if (String(error) !== String(this.error) && !(error instanceof StoreLocked)) {
      this.network.log.warn(() => "Durable cells wait for their store", error);
    }
    this.error = error;
    this.isFailing = true;
    if (this.isShared) this.#wakeups.pollNow();
    return [...this.#members].filter((member) => member.takeFailure(error)).length > 0;
  }

  #pauseAfterFailure(): Promise<void> {
    const pause = this.#pause;
    this.#pause = Math.min(2 * pause, LONGEST_PAUSE);
    return this.#wakeups.sleep(pause);
  }
}

function withinFarewellTime({ timers }: Network, farewell: Promise<void>): Promise<void> {
  const { promise: timedOut, reject } = withResolvers<never>();
  const timer = timers.after(FAREWELL_TIME, () => reject(new Error(`It has not answered within ${FAREWELL_TIME} ms`)));
  return Promise.race([farewell, timedOut]).finally(() => timer.cancel());
}

/** Unlike `Promise.all`, it rejects only when all have ended, so that no call of a failed round runs into the next. */
export async function settleAll(calls: Array<Promise<unknown> | undefined>): Promise<void> {
  if (calls.length === 1) return void await calls[0];
  for (const result of await Promise.allSettled(calls)) if (result.status === "rejected") throw result.reason;
}
