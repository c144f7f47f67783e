/**
 * The executor of a cell with a `store`.
 *
 * It runs the behavior's instances, and turns each attempt into an outcome for its worker to commit. What must hold: a
 * failed attempt leaves nothing, so its instance is ended; a state is saved after each attempt, so no other runs again
 * for that; a stop lets running attempts end, and gives the rest back at once.
 */
import { Effect, Exit, Scope } from "../../loop/effect.ts";
import { type Backoff, describe, type Failure, fork } from "../../loop/internal.ts";
import type { Report } from "../../store/internal.ts";
import { nextTurn, turnId } from "../api/delivery.ts";
import { Inactive, MailboxFull, NotDurable, RequestExpired, Stopping } from "../api/errors.ts";
import type { Envelope } from "../api/event.ts";
import type { AnyBehavior, AnyContext } from "../api/settings.ts";
import { Topics } from "../api/topics.ts";
import type { StoreSettings } from "../api/work_settings.ts";
import { cellScope, type RunningCell } from "../kernel/cell.ts";
import type { Executor, StoredRecords } from "../kernel/executor.ts";
import type { BaseContext } from "../messaging/base_context.ts";
import { Receipt } from "../messaging/receipt.ts";
import { BaseExecutor } from "../work/base_executor.ts";
import { FollowingContext } from "../work/following_context.ts";
import { DurableAttempt } from "./durable_attempt.ts";
import { isAwaited } from "./enqueue_buffer.ts";
import * as Formats from "./formats.ts";
import { hostBehavior } from "./host_behavior.ts";
import { andThen, callOf, Instance, LaterVersion } from "./instance.ts";
import { type Ending, Outcome, StoredTask } from "./outcome.ts";
import { FreshRow, requestRow, rowOf, timeOf } from "./rows.ts";
import { conformed } from "./schemas.ts";
import { noteUse } from "./start_gate.ts";
import { Records } from "./stored_records.ts";
import { Worker } from "./worker.ts";

/** For how many events it remembers where their retry `Schedule` stands. The others' are stepped up again. */
const MOST_BACKOFFS = 4096;

/** The payload of a larger event is not kept once that is done. */
const LARGEST_KEPT = 16 * 2 ** 10;

/** After this share of `stopTimeout` subscribers begin no more of its events, since one that is cut off runs again. */
const RECALL_AT = 0.8;

export class DurableExecutor extends BaseExecutor<StoredTask, DurableAttempt> {
  readonly settings: StoreSettings = this.work.store!;
  readonly worker: Worker = new Worker(this.cell, this.settings, this);
  readonly records: StoredRecords = new Records(this.worker);
  /** Whether a `drain` has begun since the cell was last idle. */
  isDrained = false;
  /** A `halted` one has given up: it claims and starts nothing more, and holds no stop up. */
  #phase: "opening" | "running" | "stopping" | "halted" = "opening";
  /** The events that came before the store was open. */
  #early: Envelope[] | undefined = [];
  /** The behavior that the cell's start has made, until the first instance takes it. */
  #first: AnyBehavior | undefined;
  #onStarted: ((failure: Failure | undefined) => void) | undefined;
  /** Whether the state that all events share is of a later version, so that another process must hold the cell. */
  #isOutdated = false;
  readonly #backoffs = new Map<string, Backoff>();

  constructor(cell: RunningCell, context: BaseContext, readonly giveUp: (error: Error) => void) {
    super(cell, context);
    fork(cell.network.services, Scope.addFinalizer(cellScope(cell), Effect.promise(() => this.#close())));
  }

  get isRunningNormally(): boolean {
    return this.#phase === "running";
  }

  /** Whether it claims and starts events. A stop goes on for as long as a caller in this process waits for one. */
  get isFetching(): boolean {
    return this.#phase === "running" || (this.#phase === "stopping" && this.#hasCallers());
  }

  /** Whether its subscribers keep up. One that is behind may itself be waiting for an answer from this cell. */
  get mayEmit(): boolean {
    const { outbox } = this.worker;
    return this.#hasCallers() || (!outbox.isFull && outbox.deliverable.length === 0);
  }

  /** Whether it is to be the cell's holder, if one process at a time runs that. */
  get wantsCell(): boolean {
    return this.running > 0 || (!this.#isOutdated && (this.#phase === "opening" || this.isFetching));
  }

  get depth(): number {
    const owed = Object.values(this.worker.outbox.owed).reduce((sum, count) => sum + count, 0);
    return Math.max(0, this.#pending() - this.runningEvents) + owed;
  }

  get hasRoom(): boolean {
    return this.#bound() === undefined && (this.cell.settings.overflow !== "wait" || !this.worker.buffer.isCrowded);
  }

  protected get hasWork(): boolean {
    const { worker } = this;
    if (this.running > 0) return true;
    if (this.#phase === "halted") return false;
    if (this.#phase === "stopping") return this.#hasCallers() || (worker.hasWrites && worker.failure === undefined);
    return worker.hasWrites || (!this.settings.isRemote && (this.#pending() > 0 || worker.hasBacklog));
  }

  /** Its events come and go with other processes too, so only what this one has ended can be counted. */
  countAccepted(): number {
    const { cell } = this;
    return cell.processed + (cell.cold?.deadLetters ?? 0) + this.depth + this.runningEvents;
  }

  fullError(): MailboxFull {
    const bound = this.#bound() ?? "maxBytes";
    return new MailboxFull(
      this.cell.id,
      bound === "capacity" ? this.cell.settings.capacity : this.settings.maxBytes,
      bound,
    );
  }

  /** A sender from outside hears of a refusal through its receipt. */
  objectTo(): undefined {
    return undefined;
  }

  accept(event: Envelope): boolean {
    const { cell } = this;
    if (this.settings.keyed !== undefined && event.isRequest && event.topic === Topics.processed) {
      event.respond(cell.processed);
    } else if (cell.settings.overflow === "refuse" && !this.hasRoom) {
      cell.deadLetter(event, this.fullError(), { isForeign: true });
    } else {
      this.force(event);
    }
    return true;
  }

  force(event: Envelope): void {
    if (event.acknowledger instanceof Receipt) event.acknowledger.expect();
    if (this.#early === undefined) this.#enqueue(event);
    else this.#early.push(event);
    if (isAwaited(event.acknowledger)) noteUse(this.cell.network, event.isRequest ? "wait" : "emit");
    this.update();
  }

  /** Its contexts set no timer and keep no schedule in memory, so nothing calls these two. */
  addCall(): never {
    throw new NotDurable(this.cell.id, "run a timer", "Use context.schedule");
  }

  addScheduled(): never {
    return this.addCall();
  }

  contextForInit(plain: AnyContext): AnyContext {
    return plain;
  }

  openEvents(): never[] {
    return [];
  }

  override adopt(behavior: AnyBehavior): AnyBehavior {
    this.#first = behavior;
    if (this.settings.keyed === undefined && !this.settings.hasSharedState && behavior.init) this.trackAttempts();
    return hostBehavior(this.worker, () => this.#open());
  }

  override refresh(): void {
    const { dispatcher } = this.cell;
    this.worker.gate.noteUse("wait");
    if (this.#phase !== "running") return;
    dispatcher.retain();
    this.isDrained = true;
    this.worker.refresh().catch(() => {}).then(() => {
      this.update();
      dispatcher.release();
    });
  }

  override noteWiring(): void {
    this.worker.gate.noteWiring();
    this.update();
  }

  override snapshot(): ReturnType<Executor["snapshot"]> {
    const { worker, worker: { failure, outbox: { owed } }, settings: { driver, maxBytes } } = this;
    const tasks = [...this.attempts.map(({ task }) => task), ...this.lanes.heads()];
    const oldest = tasks.reduce(
      (time, { row }) => Math.min(time, row?.time ?? time),
      worker.status?.oldest ?? Infinity,
    );
    const stored = {
      store: driver.name,
      events: worker.pendingEvents,
      bytes: this.#storedBytes(),
      maxBytes,
      deadLetters: worker.counts.dead.events,
      ...(Object.keys(owed).length > 0 && { owed }),
      ...(oldest < Infinity && { oldestAge: Math.max(0, worker.committer.now - oldest) }),
      ...(failure !== undefined && { error: describe(failure) }),
    };
    return {
      ...super.snapshot(),
      retrying: this.retrying + worker.counts.retrying.events,
      scheduled: worker.counts.scheduled.events,
      stored,
    };
  }

  override update(): void {
    if (this.#phase === "stopping" && !this.isFetching) this.worker.fetcher.giveBack();
    super.update();
    this.isDrained &&= this.isBusy;
    this.worker.plan();
  }

  beginStop(): void {
    if (this.#phase === "stopping" || this.#phase === "halted") return;
    this.#phase = this.#phase === "opening" ? "halted" : "stopping";
    const { timers, settings, closedError } = this.cell.network;
    if (closedError) timers.after(RECALL_AT * settings.stopTimeout, () => this.worker.outbox.recall());
    this.update();
  }

  override discard(reason: unknown): void {
    this.#phase = "halted";
    super.discard(reason);
  }

  /** Gives a stored task back. It has left its lane. */
  release(task: StoredTask): void {
    this.worker.stage(new Outcome(task, { state: "released" }));
  }

  /** Takes tasks out of the lanes, and aborts those that run. */
  withdraw(tasks: ReadonlySet<StoredTask>): void {
    const reason = new Error(
      `This event of cell "${this.cell.id}" was cancelled, or another process has taken it over`,
    );
    for (const attempt of this.attempts) if (tasks.has(attempt.task)) this.abandonAttempt(attempt, reason);
    for (const task of tasks) if (task.lane !== undefined) this.removeTask(task);
  }

  /** This process has become the cell's holder, or is that no more. The instance of a shared state runs in the holder. */
  takeHold(isHolder: boolean): void {
    const { states, fetcher } = this.worker;
    if (!this.settings.hasSharedState) return;
    if (isHolder && this.#phase === "running") fetcher.add(new StoredTask(undefined));
    else if (!isHolder && states.sole?.pins === 0) states.evict(states.sole);
  }

  /** An attempt that was refused something because this process stops will do better in another. */
  isCausedByStop(reason: unknown): boolean {
    return this.#phase === "stopping" && (reason instanceof Stopping || reason instanceof Inactive);
  }

  /** Hears how much mail the runs of a workflow have. */
  takeMail(_runs: NonNullable<Report["mail"]>): void {
    // Other events get none.
  }

  protected mayStart(task: StoredTask): boolean {
    if (task.row === undefined) return this.#phase !== "halted";
    return this.isFetching && this.worker.mayStart && this.mayEmit;
  }

  protected override timeoutOf(task: StoredTask): number {
    return task.row === undefined ? Infinity : this.work.timeout;
  }

  protected begin(task: StoredTask): DurableAttempt | undefined {
    const slot = task.slot!;
    const attempt = new DurableAttempt(this, task, slot.instance ?? new Instance(this.cell, slot));
    try {
      attempt.data = task.row && this.#read(attempt);
    } catch (error) {
      task.lane = undefined;
      return void this.exhausted(task, error);
    }
    this.worker.fetcher.noteStart(task);
    slot.instance = attempt.instance;
    slot.instance.attempt = attempt;
    return attempt;
  }

  protected call(attempt: DurableAttempt): unknown {
    const { data, task } = attempt;
    if (data === undefined || task.isFresh || this.cell.settings.schemas === undefined) return this.#run(attempt, data);
    attempt.isRefused = task.isInvalid = true;
    return andThen(attempt, this.conform(attempt, data), (checked) => {
      attempt.isRefused = task.isInvalid = false;
      return this.#run(attempt, checked);
    });
  }

  protected succeeded(attempt: DurableAttempt): void {
    const { worker } = this;
    const { outcome, data, instance, instance: { slot }, currentEvent } = attempt;
    const isQuestion = currentEvent !== undefined && this.settings.keyed?.isQuestion(currentEvent);
    if (isQuestion && attempt.hasStartedInstance && slot.data === null) {
      // A question about a key that has no state must leave none behind.
      outcome.emits = outcome.timers = undefined;
      worker.states.reset(slot);
    } else if (instance.hasState) {
      attempt.saveState();
    }
    const { result, asker, task: { row, turn } } = attempt;
    const isStripped = row?.id != null && row.data.length > LARGEST_KEPT;
    outcome.size += result?.length ?? 0;
    outcome.mail = data?.parent &&
      { to: data.parent, id: row!.id, data: result ?? Formats.encodeResult(undefined, "answer") };
    outcome.ending = row?.id == null
      ? { state: "done", event: data?.isAlarm ? undefined : currentEvent, asker }
      : turn
      ? { state: "done", event: currentEvent, asker, next: turn.next(worker.committer.now) }
      : {
        state: "done",
        event: currentEvent,
        asker,
        result,
        data: isStripped ? Formats.withoutPayload(data!) : undefined,
      };
    worker.stage(outcome);
    worker.fetcher.noteAttempt(attempt.since);
    if (data === undefined) this.#onStarted?.(undefined);
  }

  protected failed(attempt: DurableAttempt, reason: unknown): void {
    const { instance, instance: { slot }, task } = attempt;
    attempt.abandon(reason);
    attempt.isRefused ||= reason instanceof LaterVersion || this.isCausedByStop(reason);
    task.backoff ??= this.#backoffs.get(backoffId(task, task.failures - 1));
    this.#backoffs.delete(backoffId(task, task.failures - 1));
    this.worker.fetcher.noteAttempt(attempt.since);
    // Only the one instance of a behavior without a state lives on, and its `recover` is called.
    const isReplaced = instance.hasState || attempt.hasStartedInstance || this.settings.keyed !== undefined;
    if (slot.instance === instance && isReplaced) this.worker.states.reset(slot);
  }

  /** A stored event waits for its retry in the store. A request that has no row waits in its lane. */
  protected allowsRetry(task: StoredTask, pause: number, reason: unknown): boolean {
    if (!task.isStored) return task.request !== undefined;
    if (task.backoff !== undefined) this.#backoffs.set(backoffId(task, task.failures), task.backoff);
    if (this.#backoffs.size > MOST_BACKOFFS) this.#backoffs.delete(this.#backoffs.keys().next().value!);
    const due = timeOf({ delay: pause }, this.worker.committer.now);
    this.removeTask(task);
    this.setBack(task, { state: "retrying", failures: task.failures, due, error: Formats.encodeReason(reason) });
    return true;
  }

  protected exhausted(task: StoredTask, reason: unknown): void {
    const { worker } = this;
    const { row, request } = task;
    if (reason instanceof LaterVersion) return this.#defer(task, reason);
    if (row === undefined) {
      worker.fetcher.forget(task);
      if (this.#onStarted) return this.#onStarted({ error: reason });
      return this.cell.network.log.warn(() => `Cell "${this.cell.id}" could not start its behavior`, reason);
    }
    if (task.isStored && this.isCausedByStop(reason)) return this.setBack(task, { state: "released" });
    // A later release may have a schema that takes it.
    if (task.isStored && task.isInvalid && worker.status!.youngest > worker.id) {
      return this.setBack(task, { state: "deferred", failures: row.failures, version: 0 });
    }

    const { turn } = task;
    const known = turn?.id ?? (row.id && Formats.decodeName(row.id));
    const event = known ? Formats.letterOf(row.data).with({ id: known }) : Formats.letterOf(row.data);
    const read = Formats.readOrNothing(row.data);
    const asker = request ?? read?.reply;
    // After a redrive the behavior will respond to it again, though its caller has had this failure.
    const data = turn
      ? Formats.encodeEvent(worker.replies.values, event, turn.id)
      : asker && Formats.withReply(Formats.withoutReply(row.data), worker.replies.nowhere);
    const [id, error] = [JSON.stringify(event.id.slice(0, 300)), Formats.encodeReason(reason)];
    const next = turn?.next(worker.committer.now);
    const outcome = new Outcome(task, {
      state: "dead",
      failures: task.failures,
      id,
      data,
      error,
      event,
      asker,
      reason,
      next,
    });
    outcome.size = 2 * (row.size + error.length);
    if (asker !== undefined) outcome.answers = [{ to: asker, outcome: Exit.fail(reason) }];
    outcome.mail = read?.parent && { to: read.parent, id: row.id, data: Formats.encodeReply(0, Exit.fail(reason)) };
    this.stageDeath(outcome);
  }

  protected stageDeath(outcome: Outcome): void {
    this.worker.stage(outcome);
  }

  /** Throws the reason if an event is not to run. */
  protected check({ task }: DurableAttempt, data: Formats.EventData): void {
    const { worker, settings: { keyed } } = this;
    const row = task.row!;
    const asker = task.request ?? data.reply;
    const verdict = worker.fetcher.guard.verdictOn(row);
    if (verdict !== undefined) {
      task.failures = row.failures + row.starts;
      throw verdict;
    }
    // This throws why it is in no group.
    if (!data.isAlarm) this.work.bucketsOf?.(Formats.envelopeOf(data));
    if (this.work.dropExpired && asker && worker.replies.hasGivenUp(asker, row.time)) {
      throw new RequestExpired(this.cell.id, data.topic);
    }
    const needsKey = keyed !== undefined || (data.key === undefined && !data.isAlarm && !data.isFormat1);
    if (task.key === undefined && this.work.keyOf !== undefined && needsKey) {
      // This throws why it has none.
      const key = worker.keying.keyOf(Formats.envelopeOf(data));
      if (keyed !== undefined) {
        throw new NotDurable(this.cell.id, `run "${data.topic}" under ${key}`, "It was scheduled without a key");
      }
    }
  }

  /** Returns an event as the cell's schema gives it, or throws `InvalidPayload`. */
  protected conform(_attempt: DurableAttempt, data: Formats.EventData): ReturnType<typeof conformed> {
    return conformed(this.cell, data);
  }

  /** Gives an event to the behavior, and returns its Work. */
  protected process(attempt: DurableAttempt, event: Envelope): unknown {
    return attempt.process(attempt.instance.behavior!, event);
  }

  /** Sends a task back to the store, and with it those behind it in its lane. */
  protected setBack(task: StoredTask, ending: Ending): void {
    this.worker.stage(new Outcome(task, ending));
    if (task.key !== undefined) this.worker.fetcher.giveBackAll(this.lanes.tasksOf(task.key));
  }

  /** Its row is given back when the worker leaves. */
  protected cutOff(task: StoredTask, reason: unknown): void {
    task.request?.lost(this.cell, reason);
    if (task.row === undefined) this.#onStarted?.({ error: reason });
    this.worker.fetcher.forget(task);
  }

  /** How many events are due and have not ended, in all processes. */
  #pending(): number {
    const { worker } = this;
    const unstored = worker.buffer.size + worker.fetcher.bypassing.size + (this.#early?.length ?? 0);
    return worker.pendingEvents + unstored;
  }

  #storedBytes(): number {
    const { queued, retrying, scheduled, suspended } = this.worker.counts;
    return queued.bytes + retrying.bytes + scheduled.bytes + suspended.bytes;
  }

  /** The bound that the cell has reached, if any. */
  #bound(): MailboxFull["bound"] | undefined {
    const { worker, settings: { maxBytes } } = this;
    if (this.#pending() - this.running >= this.cell.settings.capacity) return "capacity";
    if (this.#storedBytes() + worker.buffer.bytes + worker.fetcher.bypassingBytes >= maxBytes) return "maxBytes";
    return worker.counts.dead.bytes >= maxBytes ? "deadLetters" : undefined;
  }

  /** Whether a caller in this process waits for an event that has not been handled, or no later start would. */
  #hasCallers(): boolean {
    const { awaited, buffer, fetcher } = this.worker;
    if (this.settings.isVolatile && this.#pending() > 0 && !this.worker.status?.isPaused) return true;
    return fetcher.bypassing.size + awaited.size + buffer.requests > 0;
  }

  /** Encodes an event for the next commit. One that cannot be stored is refused. */
  #enqueue(event: Envelope): void {
    const { cell, worker } = this;
    const { acknowledger } = event;
    try {
      const reply = event.isRequest ? worker.replies.newAddress() : undefined;
      const delivery = acknowledger instanceof Receipt ? acknowledger.delivery : undefined;
      const { row, parts } = rowOf(worker, event, delivery, reply);
      worker.buffer.add({ event: row, parts, acknowledger, reply, time: cell.dispatcher.sliceTime });
    } catch (error) {
      this.#refuse(event, error);
    }
  }

  #refuse(event: Envelope, reason: unknown): void {
    if (isAwaited(event.acknowledger)) event.acknowledger.lost(this.cell, reason);
    else this.cell.deadLetter(event, reason, { isForeign: true });
  }

  /** Reads an attempt's event. It throws the reason if the event is not to run. */
  #read(attempt: DurableAttempt): Formats.EventData {
    const { task } = attempt;
    const row = task.row!;
    const data = row instanceof FreshRow && row.parts !== undefined
      ? Formats.decodeParts(row.parts)
      : Formats.mayHoldRequest(row.data)
      ? Formats.decodeEvent(row.data, attempt.values)
      : task.read ?? Formats.decodeEvent(row.data);
    task.read = undefined;
    if (data.series !== undefined) {
      const { series, id } = data;
      nextTurn(series, row.time, row.time);
      task.turn = { id: turnId(id, row.time), next: (now) => timeOf({ at: nextTurn(series, now, row.time) }, 0) };
    }
    this.check(attempt, data);
    return task.turn ? { ...data, id: task.turn.id } : data;
  }

  /** Gives an attempt's event to its instance, which is started first if it is new. */
  #run(attempt: DurableAttempt, data: Formats.EventData | undefined): unknown {
    const { instance } = attempt;
    const event = data && attempt.open(data);
    const dispatch = (): unknown => {
      attempt.beginCall();
      if (event === undefined) return undefined;
      return data!.isAlarm ? callOf(instance.behavior!, undefined, attempt) : this.process(attempt, event);
    };
    if (instance.behavior !== undefined) return dispatch();
    const { keyed } = this.settings;
    const source = keyed ? keyed.make(Formats.decodeName(instance.slot.key)) : this.#first ?? this.cell.source;
    const kept = new FollowingContext(this.context, () => attempt.current ?? attempt);
    this.#first = undefined;
    attempt.hasStartedInstance = true;
    return instance.start(attempt, kept, source, attempt.values, dispatch);
  }

  /** Leaves a task to a process that knows the version of its state. */
  #defer(task: StoredTask, reason: LaterVersion): void {
    const { cell, worker } = this;
    const { row, request } = task;
    if (worker.version !== reason.own) {
      const whose = this.settings.keyed
        ? `the key ${task.key}, and any like it,`
        : this.settings.workflow
        ? "some runs"
        : "its events";
      cell.network.log.warn(() => `Cell "${cell.id}" leaves ${whose} to a later release`, reason.message);
    }
    worker.version = reason.own;
    this.#isOutdated = this.settings.hasSharedState;
    if (task.isStored) {
      return this.setBack(task, { state: "deferred", failures: row!.failures, version: reason.saved });
    }
    worker.fetcher.forget(task);
    if (row === undefined) return this.#onStarted?.(undefined);
    const event = requestRow(row, false);
    worker.buffer.add({ event, acknowledger: request, reply: Formats.decodeEvent(event.data).reply, time: task.since });
  }

  /** Joins the store, and starts the one instance if it is to run here. */
  async #open(): Promise<void> {
    const { worker, settings } = this;
    await worker.committer.open();
    const early = this.#early ?? [];
    this.#early = undefined;
    for (const event of early) this.#enqueue(event);
    await worker.join();
    const hasOneInstance = settings.keyed === undefined && !settings.isRemote;
    if (this.#phase === "opening" && hasOneInstance && (!settings.hasSharedState || worker.isHolder)) {
      const failure = await new Promise<Failure | undefined>((resolve) => {
        this.#onStarted = resolve;
        worker.fetcher.add(new StoredTask(undefined));
        this.cell.resume();
        this.update();
      });
      this.#onStarted = undefined;
      if (failure) throw failure.error;
    }
    if (this.#phase === "opening") this.#phase = "running";
    worker.gate.noteWiring();
    // It has asked for no events and no keys so far.
    worker.markOutdated();
    this.update();
  }

  async #close(): Promise<void> {
    const reason = new Inactive("cell", this.cell.id);
    this.abandon(reason);
    this.discard(reason);
    this.#onStarted?.({ error: reason });
    for (const event of this.#early?.splice(0) ?? []) this.#refuse(event, reason);
    await this.worker.leave();
  }
}

function backoffId({ row }: StoredTask, failures: number): string {
  return `${row?.serial} ${failures}`;
}
