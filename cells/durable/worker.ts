/**
 * A durable cell's part in the commits of its store: what it writes, and what it makes of the report.
 *
 * The executor owns what runs, and the worker all that is on its way to or from the store. What must hold: outcomes are
 * committed in the order in which they were staged; nothing of one takes effect before that; an event of a key is not
 * begun while an earlier one is on its way back to the store.
 */
import type { Exit } from "../../loop/effect.ts";
import { withResolvers } from "../../loop/internal.ts";
import type { CellStatus, Report, Work } from "../../store/internal.ts";
import { StoreLocked, StoreUnavailable } from "../../store/mod.ts";
import { END_OF_TIME } from "../api/due.ts";
import { Cancelled, Inactive } from "../api/errors.ts";
import type { Acknowledger } from "../api/event.ts";
import type { StoreSettings } from "../api/work_settings.ts";
import type { RunningCell } from "../kernel/cell.ts";
import { Receipt } from "../messaging/receipt.ts";
import { type Batch, BATCH_BYTES, type Part } from "./batch.ts";
import { Committer } from "./committer.ts";
import type { DurableExecutor } from "./durable_executor.ts";
import { type Arrival, EnqueueBuffer } from "./enqueue_buffer.ts";
import { Fetcher } from "./fetcher.ts";
import { decodeName, decodeReply, encodeName, LATEST_VERSION, readOrNothing, type ReplyAddress } from "./formats.ts";
import { Keying } from "./keying.ts";
import { Outbox } from "./outbox.ts";
import { type Ending, Outcome, StoredTask, timerId } from "./outcome.ts";
import type { Answer, Replies } from "./replies.ts";
import { FreshRow, requestRow } from "./rows.ts";
import { StartGate } from "./start_gate.ts";
import { StateCache } from "./state_cache.ts";
import { pauseAfter, Wakeup } from "./wakeup.ts";

/** A span of milliseconds that a store can hold, and nobody outlives. */
const FOR_EVER = 9e15;

/** The most requests that run without a row. Each commit lists their keys. */
const MOST_BYPASSING = 512;

/** A timer that falls due within this many milliseconds of a start counts as backlog. */
const SOON = 5000;

const NONE = { events: 0, bytes: 0 };
const NO_COUNTS = { queued: NONE, scheduled: NONE, retrying: NONE, suspended: NONE, done: NONE, dead: NONE };

export class Worker {
  /** Its number in the store, once it has joined. */
  id = 0;
  /** The cell's id, encoded. */
  readonly name: string;
  status: CellStatus | undefined;
  /** The counters of that status, the empty ones too. */
  counts: Required<CellStatus["counts"]> = NO_COUNTS;
  /** Why its own commits fail. */
  error: unknown;
  /** Whether it commits by itself, after a commit that it was part of has failed. */
  isIsolated = false;
  /** The version of its behavior, once a state has proved later than that. */
  version: number = LATEST_VERSION;
  readonly committer: Committer;
  readonly buffer: EnqueueBuffer;
  readonly states: StateCache;
  readonly fetcher: Fetcher;
  readonly keying: Keying;
  readonly outbox: Outbox;
  readonly gate: StartGate;
  /** The requests of this process that are stored, and have not been handled. */
  readonly awaited: Set<Acknowledger> = new Set();
  #staged: Outcome[] = [];
  #stagedBytes = 0;
  /** A `stale` worker reclaims what it has with its next commit, and is then `reconciling` until it knows the states. */
  #standing: "joining" | "current" | "stale" | "reconciling" | "left" = "joining";
  #reclaimed: ReadonlySet<number> = new Set();
  /** Whether the store had no more for it, and whether there may be news since its last report. */
  #isIdle = false;
  #isOutdated = true;
  /** What the store was last told. */
  #isActive = false;
  #failures = 0;
  /** These two are on the monotonic clock. */
  #pausedUntil = 0;
  #leaseEndsAt = 0;
  #joining: Promise<void> | undefined;
  readonly #waiters: Array<PromiseWithResolvers<void>> = [];
  /** How many of those the commit that is under way will settle. */
  #served = 0;
  readonly #wakeup: Wakeup;

  constructor(readonly cell: RunningCell, readonly settings: StoreSettings, readonly executor: DurableExecutor) {
    this.name = JSON.stringify(cell.id);
    this.committer = Committer.for(cell.network, settings.driver);
    this.buffer = new EnqueueBuffer(cell);
    this.states = new StateCache(cell, this.name, settings);
    this.fetcher = new Fetcher(cell, this.states, executor);
    this.keying = new Keying(cell);
    this.outbox = new Outbox(cell, this);
    this.gate = new StartGate(cell, () => this.update());
    this.#wakeup = new Wakeup(cell.network, () => this.update());
  }

  get replies(): Replies {
    return this.committer.replies;
  }

  /** What keeps it from using its store. */
  get failure(): unknown {
    return this.committer.error ?? this.error;
  }

  /** Whether one process at a time runs the cell: for a shared state, or for the order of events that have no key. */
  get isExclusive(): boolean {
    const { keyOf, concurrency } = this.cell.settings.work!;
    return this.settings.hasSharedState || (keyOf === undefined && concurrency === 1);
  }

  get isHolder(): boolean {
    return this.status?.holder === this.id;
  }

  /** Whether it has something to store. */
  get hasWrites(): boolean {
    return this.buffer.size + this.#staged.length > 0 || this.outbox.hasChanges;
  }

  /** How many stored events are queued, running or retrying, in all processes. */
  get pendingEvents(): number {
    return this.counts.queued.events + this.counts.retrying.events;
  }

  /** Whether events are due that it has not claimed, or rows of the outbox. */
  get hasBacklog(): boolean {
    const due = this.status?.nextDue ?? Infinity;
    return this.pendingEvents > 0 || this.outbox.deliverable.length > 0 ||
      (due < Infinity && due <= this.committer.now);
  }

  /** Whether what it has claimed is its own for sure, and the end of one more attempt could be stored. */
  get mayStart(): boolean {
    if (this.#standing !== "current" || this.failure !== undefined || this.#hasLapsed()) return false;
    if (this.status!.isPaused) return false;
    return this.#staged.length < this.committer.batchRows && this.#stagedBytes < BATCH_BYTES;
  }

  /** Joins the store, once. */
  join(): Promise<void> {
    return this.#joining ??= this.#join();
  }

  /** Resolves after a commit that has not begun yet. It rejects if that fails. */
  refresh(): Promise<void> {
    if (this.#standing === "left") return Promise.resolve();
    const waiter = withResolvers<void>();
    this.#waiters.push(waiter);
    this.markOutdated();
    return waiter.promise;
  }

  markOutdated(): void {
    this.#isOutdated = true;
    this.plan();
  }

  /** Has an outcome committed, after those that are staged. */
  stage(outcome: Outcome): void {
    this.#staged.push(outcome);
    this.#stagedBytes += outcome.size;
    outcome.state?.slot.apply(outcome.state);
    if (outcome.timers === undefined) return;
    for (const timer of outcome.timers) if (timer.name !== undefined) this.fetcher.cancel(timerId(timer));
  }

  sendAnswer(answer: Answer): void {
    if (this.replies.localOf(answer.to) !== undefined) return this.replies.give(answer);
    const outcome = new Outcome();
    outcome.answers = [answer];
    this.stage(outcome);
    this.update();
  }

  update(): void {
    this.executor.update();
  }

  /** Asks for a commit if there is a reason, or else sets the time to look again. */
  plan(): void {
    if (this.#standing === "joining" || this.#standing === "left") return;
    const { cell, committer, status } = this;
    const { isRemote, isVolatile } = this.settings;
    const isWatching = isRemote ? !cell.mailbox.hasRoom : status!.workers > 1 && this.pendingEvents > 0 &&
      (cell.dispatcher.isDraining || !cell.mailbox.hasRoom || this.executor.isDrained);
    if (isWatching) committer.watching.add(this);
    else committer.watching.delete(this);

    const pause = this.error === undefined ? 0 : this.#pausedUntil - cell.network.timers.now;
    if (pause > 0) return this.#wakeup.set(pause, this.hasWrites);
    if (this.wantsCommit) return committer.wake(this);
    const untilDue = isRemote || status!.nextDue === null ? Infinity : status!.nextDue - committer.now;
    const isAwaited = this.pendingEvents > 0 || (isVolatile && untilDue < END_OF_TIME / 2);
    if (untilDue <= 0) committer.wake(this);
    else this.#wakeup.set(untilDue, isAwaited && !status!.isPaused);
  }

  /** The requests that may run without a row or a commit, if the store has no news for it. */
  findBypassing(): Arrival[] {
    const { buffer, fetcher, committer, status } = this;
    if (buffer.requests === 0 || !this.#isIdle || this.#isOutdated || !this.#mayFetch() || !this.mayStart) return [];
    if (status!.workers > 1 || status!.holder !== (this.isExclusive ? this.id : null) || this.hasBacklog) return [];
    if (this.cell.settings.work!.bucketsOf !== undefined) return [];
    const room = Math.min(fetcher.limit(committer.batchRows).rows, MOST_BYPASSING - fetcher.bypassing.size);
    return buffer.takeRequests(room);
  }

  /** Queues those, once their keys are reserved. */
  async bypass(requests: ReadonlyArray<Arrival>): Promise<void> {
    if (this.#standing !== "current" || !this.executor.isFetching) return;
    const { buffer, fetcher, committer: { now } } = this;
    buffer.remove();
    for (const { event, parts, acknowledger } of requests) {
      fetcher.add(new StoredTask(new FreshRow(event, parts, 0, this.id, now), acknowledger));
    }
    if (fetcher.isLoading) await this.load();
    this.update();
  }

  /** Adds its part to a commit. */
  write(batch: Batch): void {
    const { executor, fetcher, committer: { batchRows } } = this;
    const { within, count } = this.cell.settings.rememberIds;
    const part = batch.partOf(this.name);
    this.#served = this.#waiters.length;
    if (this.settings.isRemote) {
      this.#isOutdated = false;
      batch.addOutcomes(part, this.#staged);
      return this.#writeArrivals(batch, part);
    }
    const work: Work = part.work = {
      worker: this.id,
      done: [],
      results: [],
      setbacks: [],
      release: [],
      cancel: [],
      states: [],
      addOutbox: [],
      removeOutbox: [],
      releaseOutbox: [],
      keying: null,
      reserved: [],
      fetch: { rows: 0, bytes: 0 },
      isActive: executor.isFetching,
      version: this.version,
      ids: { within: Math.ceil(Math.min(within, FOR_EVER)), count },
      keyCode: this.keying.code,
      limitCode: this.cell.settings.work!.limitCode,
      history: this.settings.workflow && [],
    };
    if (this.#standing === "current") {
      batch.addOutcomes(part, this.#staged);
      this.keying.write(work);
      this.outbox.write(work, this.gate.isOpen && executor.isFetching, this.#isOutdated);
      this.#writeArrivals(batch, part);
      work.permits = fetcher.permitRequest();
      if (this.#mayFetch()) work.fetch = fetcher.limit(batchRows);
      work.subscribers = this.#newSubscribers();
      this.#isOutdated = false;
    } else {
      this.buffer.take(0, 0);
      work.reclaim = this.#held().filter(({ isStored }) => isStored).map(({ row, entries }) => {
        return { serial: row!.serial, starts: row!.starts, failures: row!.failures, entries };
      });
    }
    if (fetcher.bypassing.size > part.outcomes.filter(({ task }) => task?.request && task.row).length) {
      const ended = new Set(part.outcomes.map(({ task }) => task));
      for (const task of fetcher.bypassing) {
        if (task.key !== undefined && !ended.has(task)) work.reserved.push(task.key);
      }
    }
    if (this.isExclusive) work.hold = executor.wantsCell || this.#staged.length > part.outcomes.length;
  }

  /** Takes the report on its part of a commit that was sent at `sentAt`. */
  take(part: Part, report: Report, sentAt: number): void {
    const { work } = part;
    const { status } = report;
    const wasHolder = this.isHolder;
    const hasPeers = status.workers > 1 || this.status?.workers !== 1 || status.joins !== this.status.joins;
    this.#setStatus(status);
    this.error = undefined;
    this.isIsolated = false;
    this.#failures = 0;
    this.buffer.remove();
    this.#staged = this.#staged.slice(part.outcomes.length);
    if (work === undefined) return this.#takeEvents(part, report);

    this.fetcher.isAlone = status.workers === 1;
    this.#leaseEndsAt = sentAt + this.committer.session.lease;
    this.#isIdle = report.isIdle && work.fetch.rows > 0;
    if (work.subscribers !== undefined) this.gate.remember(work.subscribers);
    if (this.settings.keyed ? hasPeers : this.isHolder !== wasHolder) this.states.invalidate();
    if (work.reclaim !== undefined && this.#standing !== "left") {
      this.#standing = "reconciling";
      this.#reclaimed = new Set(report.reclaimed);
    }

    for (const [slot, { revision }] of part.states) slot.revision = revision;
    this.keying.follow(this.id, status);
    if (this.isHolder !== wasHolder) this.executor.takeHold(this.isHolder);
    if (work.permits !== undefined) this.fetcher.takePermits(work.permits, report.granted);
    if (report.mail !== null) this.executor.takeMail(report.mail);
    const cancelled = report.cancelled && this.fetcher.bypassingOf(report.cancelled);
    // The new events come first, so that a key which goes on keeps its state pinned.
    this.#takeEvents(part, report);
    if (status.isPaused) this.fetcher.giveBack();
    this.keying.take(report.unkeyed);
    this.#isActive = work.isActive;
    this.outbox.take(work, report);
    let serial = report.first + part.add.length;
    for (const outcome of part.outcomes) serial = this.#settle(outcome, serial);
    if (cancelled !== null) this.#cancel(cancelled);
  }

  /** Reads what the last report calls for. It never rejects. */
  async load(): Promise<void> {
    try {
      if (this.#standing === "reconciling") await this.#reconcile();
      if (this.#standing === "current" && this.fetcher.isLoading) await this.fetcher.load(this.committer.session);
      this.states.trim();
      for (const waiter of this.#waiters.splice(0, this.#served)) waiter.resolve();
      this.#served = 0;
    } catch (error) {
      this.takeFailure(error);
    }
  }

  /** Something was taken from it, so nothing starts until it knows what it still has. */
  markStale(): void {
    if (this.#standing === "left") return;
    this.#standing = "stale";
    this.#isOutdated = true;
    this.fetcher.giveBack();
  }

  /** A commit with its part has changed nothing. Without an error, it is not known whose fault that was. */
  takeFailure(error: unknown): void {
    this.isIsolated = true;
    this.#isOutdated ||= error === undefined;
    if (error === undefined) return;
    if (error instanceof StoreLocked) return this.executor.giveUp(error);
    if (String(error) !== String(this.error)) {
      this.cell.network.log.warn(() => `Cell "${this.cell.id}" waits for its store`, error);
    }
    this.error = error;
    this.#failures++;
    // Without the events that were refused, the rest may fit.
    const hasRefused = this.takeOutage(error, false);
    this.#pausedUntil = hasRefused ? 0 : this.cell.network.timers.now + pauseAfter(this.#failures);
    // These outcomes stay staged and may be committed yet, so their callers hear that the end is unknown.
    const unknown = new StoreUnavailable(this.settings.driver.name, error);
    if (!(error instanceof StoreUnavailable)) {
      for (const { task } of this.#staged) task?.request?.lost(this.cell, unknown);
    }
  }

  /** Tells those who wait that the store has failed. Returns whether that has cost a sender its event. */
  takeOutage(error: unknown, isInDoubt: boolean): boolean {
    this.#served = 0;
    for (const waiter of this.#waiters.splice(0)) waiter.reject(error);
    const hasRefused = this.buffer.refuse(error, isInDoubt);
    this.cell.dispatcher.defer(() => this.update());
    return hasRefused;
  }

  /** Leaves the store, and gives up what was not stored by then. */
  async leave(): Promise<void> {
    const reason = new Inactive("cell", this.cell.id);
    this.#standing = "left";
    this.gate.close();
    this.#wakeup.clear();
    await this.committer.leave(this, this.#joining);
    for (const task of [...this.fetcher.close(), ...this.fetcher.bypassing]) task.request?.lost(this.cell, reason);
    for (const waiter of this.#waiters.splice(0)) waiter.resolve();
    this.#staged = [];
    this.#setStatus(undefined);
    this.buffer.discard(reason);
    this.update();
  }

  async #join(): Promise<void> {
    const { committer, keying } = this;
    encodeName("id", this.cell.id);
    await committer.open();
    if (this.settings.isRemote) return await this.#connect();
    const { worker, subscribers, sample, status } = await committer.session.join(this.name);
    this.id = worker;
    if (this.#standing === "left") return;
    this.#setStatus(status);
    this.#standing = "current";
    this.gate.remember(subscribers);
    committer.add(this);
    keying.follow(worker, status);
    for (const event of sample) keying.check(event);
    await this.refresh();
    const isDueSoon = (this.status?.nextDue ?? Infinity) < committer.now + SOON;
    if (this.status !== undefined) {
      this.gate.watch(this.hasBacklog || this.outbox.hasOwed || isDueSoon || status.workers > 1);
    }
  }

  /** For a cell that runs elsewhere, it is no worker in the store: it only adds events. */
  async #connect(): Promise<void> {
    if (this.#standing === "left") return;
    this.#standing = "current";
    this.committer.add(this);
    await this.refresh();
    if (this.status?.joins !== 0) return;
    const reason = "Its events wait until a process starts it under this id";
    this.cell.network.log.warn(() => `Cell "${this.cell.id}" has never run in its store`, reason);
  }

  #setStatus(status: CellStatus | undefined): void {
    this.status = status;
    this.counts = { ...NO_COUNTS, ...status?.counts };
  }

  /** Whether it may have been evicted, after a long pause of the process. */
  #hasLapsed(): boolean {
    return this.#leaseEndsAt !== Infinity && this.cell.dispatcher.sliceTime >= this.#leaseEndsAt;
  }

  #mayFetch(): boolean {
    return this.gate.isOpen && this.keying.agrees && this.executor.isFetching && this.executor.mayEmit;
  }

  get wantsCommit(): boolean {
    const { executor, fetcher } = this;
    if (this.settings.isRemote) return this.hasWrites || this.#isOutdated;
    if (this.hasWrites || this.#isOutdated || this.#standing !== "current") return true;
    if (fetcher.isLoading || fetcher.hasPermitNews) return true;
    if (this.#isActive !== executor.isFetching && this.status!.workers > 1) return true;
    if (this.keying.hasChanges || this.#newSubscribers() || (this.isHolder && !executor.wantsCell)) return true;
    if (executor.lanes.size > 0 && (this.error !== undefined || this.#hasLapsed())) return true;
    if (this.gate.isOpen && executor.isFetching && !this.outbox.isFull && this.outbox.deliverable.length > 0) {
      return true;
    }
    return !this.#isIdle && this.#mayFetch() && fetcher.limit(this.committer.batchRows).rows > 0;
  }

  /** A stop ends subscriptions, and the next run is to expect them all the same. */
  #newSubscribers(): ReadonlyArray<string> | undefined {
    return this.executor.isRunningNormally ? this.gate.newSubscribers : undefined;
  }

  /** The tasks that it has and means to end, in order for each key. */
  #held(): StoredTask[] {
    const ended = this.#staged.flatMap(({ task, ending }) => task && ending?.state !== "released" ? task : []);
    return [...new Set([...ended, ...this.executor.attempts.map(({ task }) => task), ...this.executor.lanes.list()])];
  }

  #writeArrivals(batch: Batch, part: Part): void {
    const mayBypass = this.fetcher.bypassing.size < MOST_BYPASSING;
    // While it is behind its senders it adds fewer than it may claim, so that it catches up.
    const rows = Math.ceil((this.#isIdle ? 1 : 0.75) * this.committer.batchRows);
    for (const arrival of this.buffer.take(rows, batch.room)) {
      const { event } = arrival;
      batch.room -= event.size;
      part.arrivals[part.add.length] = arrival;
      batch.addEvent(part, event.mayBypass ? requestRow(event, mayBypass) : event, this.id);
    }
  }

  /** Confirms the arrivals of a commit, and queues the events that it has claimed. */
  #takeEvents({ add, arrivals }: Part, { claimed, admissions, first }: Report): void {
    const { cell, fetcher, keying, id, committer: { now } } = this;
    const tasks = claimed.map((row) => {
      const task = new StoredTask(row);
      task.failures = row.failures;
      if (row.keyedBy !== id) keying.check(row, task.read = readOrNothing(row.data));
      return task;
    });
    for (const [index, admission] of admissions.entries()) {
      const { parts, acknowledger, reply } = arrivals[index] ?? {};
      if (admission === "claimed" || (admission === "bypassed" && acknowledger !== undefined)) {
        const request = admission === "bypassed" ? acknowledger : undefined;
        tasks.push(new StoredTask(new FreshRow(add[index], parts, first + index, id, now), request));
      }
      if (admission === "repeat" && acknowledger instanceof Receipt) acknowledger.isRepeat = true;
      if (reply === undefined) acknowledger?.handled(cell);
      else if (admission !== "bypassed" && acknowledger !== undefined) this.#await(reply, acknowledger);
    }
    if (tasks.length === 0) return;

    const mayRun = keying.agrees && fetcher.guard.admits(tasks);
    const { returning, cancelled } = this.#pending();
    if (!keying.agrees) fetcher.giveBack();
    for (const task of tasks) {
      if (task.row!.name !== null && cancelled.has(timerId(task.row!))) continue;
      if (task.isStored && (!mayRun || returning.has(task.key))) fetcher.refuse(task);
      else fetcher.add(task);
    }
  }

  /** What the outcomes that are not committed yet will do: the keys that go back to the store, and the timers that end. */
  #pending(): { returning: Set<string | undefined>; cancelled: Set<string> } {
    const [returning, cancelled] = [new Set<string | undefined>(), new Set<string>()];
    for (const { task, ending, timers } of this.#staged) {
      const state = ending?.state;
      if (
        state === "released" || (task?.key !== undefined && state !== undefined && state !== "done" && state !== "dead")
      ) {
        returning.add(task!.key);
      }
      for (const timer of timers ?? []) cancelled.add(timerId(timer));
    }
    return { returning, cancelled };
  }

  #await(address: ReplyAddress, request: Acknowledger): void {
    if (request.isOver) return;
    this.replies.expect(address, request);
    this.awaited.add(request);
    request.whenOver(() => {
      if (this.awaited.delete(request)) this.cell.dispatcher.defer(() => this.update());
    });
  }

  /** Lets a committed outcome take effect. Its rows in the outbox begin at `serial`, and the next one's are returned. */
  #settle(outcome: Outcome, serial: number): number {
    const { cell, outbox, replies } = this;
    const { task, ending, emits, answers } = outcome;
    const asker = ending?.state === "done" || ending?.state === "dead" ? ending.asker : undefined;
    if (asker !== undefined && this.awaited.size > 0) this.awaited.delete(replies.localOf(asker)!);
    if (ending?.state === "dead") outbox.tell(serial++, ending.event, ending.reason, ending.failures);
    for (const recipients of emits ?? []) {
      cell.subscriptions.countEmit(recipients);
      for (const emit of recipients) if (!emit.isNeighbour) outbox.deliver(serial++, emit.data, emit.cell!);
    }
    for (const answer of answers ?? []) replies.give(answer);
    if (ending?.state === "done" && ending.event !== undefined) cell.countProcessed(ending.event);
    outcome.entry?.onStored();
    if (task !== undefined && ending !== undefined) {
      if (task.row?.id != null && ending.state !== "released") {
        cell.cold!.onEnd?.(decodeName(task.row.id), answerOf(ending));
      }
      this.fetcher.forget(task);
    }
    this.#stagedBytes -= outcome.size;
    outcome.clear();
    return serial;
  }

  /** Has `reconcile` end those of some requests without a row that are still open. Who waits for a commit waits for that. */
  #cancel(tasks: ReadonlyArray<StoredTask>): void {
    const open = tasks.filter((task) => this.fetcher.bypassing.has(task));
    for (const task of open) task.isCancelled = true;
    if (open.length === 0 || this.#standing !== "current") return;
    this.markStale();
    this.#served = 0;
  }

  /** Throws away all that rests on an event which is no longer its own, or on a state that another worker has changed. */
  async #reconcile(): Promise<void> {
    const { states, fetcher } = this;
    const lostSlots = await states.findChanged(this.committer.session);
    if (this.#standing !== "reconciling") return;
    const held = this.#held();
    const isGone = (task: StoredTask): boolean =>
      task.isStored ? !this.#reclaimed.has(task.row!.serial) : task.isCancelled;
    for (const { task, state } of this.#staged) {
      if (task !== undefined && isGone(task) && state !== undefined) lostSlots.add(state.slot);
    }
    const lost = new Set(held.filter((task) => isGone(task) || lostSlots.has(task.slot!)));

    this.#staged = this.#staged.filter(({ task, state }) => task ? !lost.has(task) : !lostSlots.has(state?.slot!));
    this.#stagedBytes = this.#staged.reduce((bytes, { size }) => bytes + size, 0);
    this.executor.withdraw(lost);
    states.invalidate();
    for (const slot of lostSlots) states.evict(slot);
    for (const task of lost) {
      const { row, request, isStored } = task;
      if (isStored) this.executor.release(task);
      else fetcher.forget(task);
      if (task.isCancelled) request!.lost(this.cell, new Cancelled(this.cell.id));
      else if (!isStored) fetcher.add(new StoredTask(row, request));
    }
    this.#standing = "current";
  }
}

/** If an ending leaves its event done for good, it returns the way to its answer. */
function answerOf(ending: Ending): (() => Exit.Exit<unknown, unknown> | undefined) | undefined {
  if (ending.state !== "done" || (ending.next ?? ending.error) !== undefined) return undefined;
  return () => ending.result === undefined ? undefined : decodeReply(ending.result).outcome;
}
