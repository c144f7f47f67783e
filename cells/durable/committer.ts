/**
 * The one writer for all the cells of an environment that share a store.
 *
 * It owns the session, and works in rounds: poll if that is due, commit what the workers have staged in one transaction,
 * and let them load what that has claimed. What must hold: rounds never overlap; a worker keeps what it has staged until
 * its report comes, so a commit that fails loses nothing; a round begins as soon as there is work, so callers share a
 * commit and none waits for a batch to fill; a worker with nothing to do costs a round nothing.
 */
import { runWithoutAsyncContext, withResolvers } from "../../loop/internal.ts";
import type { Changes, CommitResult, Driver, Session } from "../../store/internal.ts";
import { StoreLocked, StoreUnavailable } from "../../store/mod.ts";
import type { Network } from "../kernel/network.ts";
import { Batch } from "./batch.ts";
import { BatchSize } from "./batch_size.ts";
import { Poller } from "./poller.ts";
import { Replies } from "./replies.ts";
import { pauseAfter, sleep } from "./wakeup.ts";
import type { Worker } from "./worker.ts";

/** For how many milliseconds a stop waits for a store that does not answer, before it closes the session. */
const LEAVE_TIMEOUT = 2000;

const committers = new WeakMap<Network, Map<string, Committer>>();

export class Committer {
  /** Why the store cannot be reached, until it can. Nothing new starts meanwhile. */
  error: unknown;
  readonly poller: Poller;
  /** The workers that wait for other processes to get through a backlog. */
  readonly watching: Set<Worker> = new Set();
  /** The workers that have joined, by their cells' names. */
  readonly #joined = new Map<string, Worker>();
  readonly #due = new Set<Worker>();
  #users = 0;
  #opening: Promise<void> | undefined;
  #session: Session | undefined;
  #replies: Replies | undefined;
  #batchSize = new BatchSize(true);
  #serial = 0;
  #round: Promise<void> | undefined;
  #isWoken = false;
  /** Whether a stop has waited for the store in vain, since its last answer. */
  #isSilent = false;
  #failures = 0;
  #endPause: (() => void) | undefined;
  /** When every worker last had its status, on the monotonic clock. */
  #refreshedAt = 0;

  private constructor(readonly network: Network, readonly driver: Driver) {
    this.poller = new Poller(network, () => this.wake());
  }

  /** Returns the committer of an environment and a store. Each call needs a `leave`. */
  static for(network: Network, driver: Driver): Committer {
    const byIdentity = committers.get(network) ?? new Map<string, Committer>();
    const committer = byIdentity.get(driver.identity) ?? new Committer(network, driver);
    committers.set(network, byIdentity.set(driver.identity, committer));
    committer.#users++;
    return committer;
  }

  /** These two exist once `open` has ended. */
  get session(): Session {
    return this.#session!;
  }

  get replies(): Replies {
    return this.#replies!;
  }

  /** Whether a round is under way or about to begin. */
  get isWoken(): boolean {
    return this.#isWoken;
  }

  /** How many events a worker may claim, stage or add for one commit. */
  get batchRows(): number {
    return this.#batchSize.rows;
  }

  /** The time by the store's clock, in whole milliseconds. */
  get now(): number {
    return Math.floor(this.network.clock.currentTimeMillisUnsafe() + (this.#session?.clockOffset ?? 0));
  }

  open(): Promise<void> {
    this.#opening ??= this.driver.connect(() => this.network.clock.currentTimeMillisUnsafe()).then((session) => {
      this.#session = session;
      this.#replies = new Replies(session.address);
      this.#batchSize = new BatchSize(session.lease === Infinity);
      session.onSignal(() => this.poller.pollSoon());
    }, (error) => {
      this.#opening = undefined;
      throw error;
    });
    return this.#opening;
  }

  /** Takes a worker that has joined its cell. */
  add(worker: Worker): void {
    this.#joined.set(worker.name, worker);
    this.poller.cells.add(worker.name);
  }

  /** Asks for a round, with this worker in its commit. It begins once the event loop has turned and let other callers in. */
  wake(worker?: Worker): void {
    if (worker !== undefined) this.#due.add(worker);
    if (this.#isWoken || this.#joined.size === 0) return;
    this.#isWoken = true;
    this.network.dispatcher.later(() => this.#round = runWithoutAsyncContext(() => this.#runRound()));
  }

  /** Ends a worker, once `joining` and the present round have ended. The last one closes the store. */
  async leave(worker: Worker, joining: Promise<unknown> | undefined): Promise<void> {
    const { network, driver } = this;
    if (this.#joined.get(worker.name) === worker) this.#joined.delete(worker.name);
    this.watching.delete(worker);
    this.#users--;
    const isLast = this.#users === 0;
    if (isLast) {
      committers.get(network)!.delete(driver.identity);
      this.poller.close();
      this.#endPause?.();
    }
    // A store that cannot be reached is not told. The lease runs out.
    if (!(this.error instanceof StoreUnavailable && isLast)) {
      const settled = Promise.allSettled([joining, this.#round]);
      await this.forAStop(settled.then(() => worker.id === 0 || isLast ? undefined : this.#remove(worker)));
    }
    if (isLast) await this.#opening?.then(() => this.session.close(), () => {});
  }

  /** Waits for a call, but only a moment if the store is silent, and then not again. It never rejects. */
  async forAStop(call: Promise<unknown>): Promise<void> {
    const { network, driver } = this;
    const { promise, resolve } = withResolvers<unknown>();
    const timer = network.timers.after(this.#isSilent ? 0 : LEAVE_TIMEOUT, () => {
      if (!this.#isSilent) {
        network.log.warn(
          () => `The store "${driver.name}" was not left in order`,
          `It has not answered within ${LEAVE_TIMEOUT} ms`,
        );
      }
      resolve(this.#isSilent = true);
    });
    call.then(resolve, resolve);
    await promise;
    timer.cancel();
  }

  /** The session lives on, so nobody would evict a worker whose leaving has failed. */
  async #remove(worker: Worker): Promise<void> {
    for (let failures = 1; this.#users > 0; failures++) {
      try {
        return await this.session.leave(worker.id);
      } catch {
        await sleep(this.network, pauseAfter(failures));
      }
    }
  }

  async #runRound(): Promise<void> {
    try {
      if (this.poller.isDue && this.#users > 0) await this.#poll();
      await this.#runRequests();
      const due = [...this.#due].filter((worker) => this.#joined.get(worker.name) === worker);
      this.#due.clear();
      const together = due.filter(({ isIsolated }) => !isIsolated);
      for (const workers of [together, ...due.filter((it) => !together.includes(it)).map((it) => [it])]) {
        if (workers.length > 0) await this.#commit(workers);
      }
    } catch (error) {
      await this.#pauseAfter(error, false);
    }
    this.network.dispatcher.runQueued();
    this.#isWoken = false;
    if (this.#users === 0) return;
    if (this.poller.isDue || this.#due.size > 0) this.wake();
    this.poller.plan(this.session, this.watching.size > 0, this.replies.isAwaited);
  }

  /** Gives requests their turn, so that those which end at once are part of this round's commit. */
  async #runRequests(): Promise<void> {
    const asking = [...this.#due].map((worker) => ({ worker, requests: worker.findBypassing() }))
      .filter(({ requests }) => requests.length > 0);
    if (asking.length === 0) return;
    const granted = await this.session.reserve(asking.map(({ worker, requests }) => {
      return { worker: worker.id, keys: requests.map(({ event }) => event.key).filter((key) => key !== null) };
    }));
    const running = asking.filter(({ worker }) => granted.includes(worker.id));
    for (const { worker, requests } of running) await worker.bypass(requests);
    this.network.dispatcher.runQueued();
    for (const { worker } of running) if (!worker.wantsCommit) this.#due.delete(worker);
  }

  async #poll(): Promise<void> {
    const { session, now, network: { timers, log } } = this;
    const { signalled, replies, peers } = await this.poller.poll(session);
    this.#recover();
    this.replies.takePeers(peers, now);
    for (const { data } of replies) {
      try {
        this.replies.receive(data);
      } catch (error) {
        log.warn(() => `An answer in the store "${this.driver.name}" is lost`, error);
      }
    }
    // Now and then each worker looks for what no signal has told of, such as its own eviction.
    const isForAll = timers.now - this.#refreshedAt >= session.lease / 4;
    if (isForAll) this.#refreshedAt = timers.now;
    for (const worker of isForAll || signalled.length > 0 ? this.#joined.values() : this.watching) {
      if (isForAll || signalled.includes(worker.id) || this.watching.has(worker)) worker.markOutdated();
    }
  }

  async #commit(first: ReadonlyArray<Worker>): Promise<void> {
    const { timers } = this.network;
    const batch = new Batch(this.replies);
    for (const worker of first) batch.partOf(worker.name);
    // A worker that is sent something joins in, and may send on to more. The loop reaches the parts that it adds.
    const workers: Worker[] = [];
    for (const { cell } of batch.parts.values()) {
      const worker = this.#joined.get(cell);
      if (worker === undefined || (!first.includes(worker) && (worker.isIsolated || first[0].isIsolated))) continue;
      workers.push(worker);
      this.#due.delete(worker);
      worker.write(batch);
    }

    const startedAt = timers.now;
    const result = await this.#send(batch.changes(++this.#serial, this.now));
    if ("error" in result) {
      // Alone, each shows whether it is the one at fault.
      for (const worker of workers) worker.takeFailure(workers.length === 1 ? result.error : undefined);
    } else if (result.stale !== undefined) {
      workers.find(({ id }) => id === result.stale)!.markStale();
      for (const worker of workers) this.#due.add(worker);
    } else {
      const parts = [...batch.parts.values()];
      const reports = new Map(parts.map(({ cell }, index) => [cell, result.reports[index]]));
      if (parts.some(({ outcomes }) => outcomes.length > 0)) this.#batchSize.note(timers.now - startedAt);
      if (result.reports.some(({ admissions }) => admissions.includes("stored"))) this.poller.expectNews();
      for (const worker of workers) worker.take(batch.partOf(worker.name), reports.get(worker.name)!, startedAt);
      await Promise.all(workers.map((worker) => worker.load()));
    }
    for (const worker of workers) worker.update();
  }

  /** Makes a commit until the store says how it went. */
  async #send(changes: Changes): Promise<CommitResult | { readonly error: unknown }> {
    let isInDoubt = false;
    let failure: { readonly error: unknown } | undefined;
    while (true) {
      try {
        // An empty commit under the same serial has the reports of an earlier try, or else keeps that from counting.
        const result = await this.session.commit(failure ? { ...changes, cells: [], replies: [] } : changes);
        this.#recover();
        return failure && result.stale === undefined && result.reports.length === 0 ? failure : result;
      } catch (error) {
        if (!isInDoubt && !(error instanceof StoreUnavailable)) return { error };
        if (this.#users === 0) throw error;
        if (!(error instanceof StoreUnavailable)) failure ??= { error };
        isInDoubt = true;
        await this.#pauseAfter(
          error instanceof StoreUnavailable ? error : new StoreUnavailable(this.driver.name, error),
          true,
        );
      }
    }
  }

  async #pauseAfter(error: unknown, isInDoubt: boolean): Promise<void> {
    if (this.#users === 0) return;
    if (String(error) !== String(this.error) && !(error instanceof StoreLocked)) {
      this.network.log.warn(() => "Durable cells wait for their store", error);
    }
    this.error = error;
    this.#failures++;
    this.poller.noteOutage(this.session);
    for (const worker of this.#joined.values()) worker.takeOutage(error, isInDoubt);
    await new Promise<void>((resolve) => {
      const timer = this.network.timers.after(pauseAfter(this.#failures), resolve);
      this.#endPause = () => {
        timer.cancel();
        resolve();
      };
    });
  }

  #recover(): void {
    this.#isSilent = false;
    if (this.error === undefined) return;
    this.error = undefined;
    this.#failures = 0;
    for (const worker of this.#joined.values()) worker.markOutdated();
  }
}
