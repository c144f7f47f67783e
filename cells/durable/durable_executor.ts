/**
 * The executor of a cell with a `store`.
 *
 * It runs the behavior's instances, and turns each attempt into an outcome for the next commit. What must hold: a
 * failed attempt leaves nothing, so its instance is ended with every change that was not saved; nothing starts while
 * the store fails or the lease is in doubt; a stop lets running attempts end, and leaves the rest stored.
 */
import * as Effect from "effect/Effect";
import * as Exit from "effect/Exit";
import * as Scope from "effect/Scope";
import { describe, type Failure, fork } from "../../loop/internal.ts";
import { isBuiltIn } from "../api/builtin.ts";
import { Inactive, MailboxFull, NotDurable, RequestExpired } from "../api/errors.ts";
import type { Envelope } from "../api/event.ts";
import type { AnyBehavior, AnyContext } from "../api/settings.ts";
import { Topics } from "../api/topics.ts";
import type { StoreSettings } from "../api/work_settings.ts";
import { cellScope, type RunningCell } from "../kernel/cell.ts";
import type { Executor, StoredRecords } from "../kernel/executor.ts";
import type { BaseContext } from "../messaging/base_context.ts";
import { BaseExecutor } from "../work/base_executor.ts";
import { FollowingContext } from "../work/following_context.ts";
import { nameOf } from "./batch.ts";
import { type AttemptHost, DurableAttempt } from "./durable_attempt.ts";
import { decodeEvent, decodeName, encodeName, type EventData, withoutReply, withReply } from "./formats.ts";
import { hostBehavior } from "./host_behavior.ts";
import { Instance } from "./instance.ts";
import { type Neighbour, Outcome, type Slot } from "./outcome.ts";
import { Pace } from "./pace.ts";
import type { Replies } from "./replies.ts";
import type { Shard } from "./shard.ts";
import { deadRowOf, envelopeOf, readOrNothing } from "./stored_records.ts";
import type { StoredTask } from "./stored_task.ts";
import { type Consumer, Supply } from "./supply.ts";

export class DurableExecutor extends BaseExecutor<StoredTask, DurableAttempt> implements Consumer, AttemptHost {
  readonly settings: StoreSettings = this.work.store!;
  readonly supply: Supply = new Supply(this.cell, this.settings, this);
  readonly records: StoredRecords = this.supply.membership.records;
  readonly #pace = new Pace();
  /** A `halted` one has given up: it loads and starts nothing more, and holds no stop up. */
  #phase: "opening" | "running" | "stopping" | "halted" = "opening";
  /** The behavior that the cell's start has made, until the first instance takes it. */
  #first: AnyBehavior | undefined;
  #onStarted: ((failure: Failure | undefined) => void) | undefined;

  constructor(cell: RunningCell, context: BaseContext, readonly giveUp: (error: Error) => void) {
    super(cell, context);
    fork(cell.network.services, Scope.addFinalizer(cellScope(cell), Effect.promise(() => this.#close())));
  }

  get replies(): Replies {
    return this.supply.committer.replies;
  }

  get isLoading(): boolean {
    return this.#phase === "running" || (this.#phase === "stopping" && this.#hasCallers());
  }

  get depth(): number {
    return Math.max(0, this.#pending() - this.runningEvents);
  }

  get hasRoom(): boolean {
    const { arrivals, usage } = this.supply.membership;
    const { capacity, overflow } = this.cell.settings;
    if (usage.bytes + arrivals.bytes >= this.settings.maxBytes || this.#pending() - this.running >= capacity) {
      return false;
    }
    return overflow !== "wait" || !arrivals.isCrowded;
  }

  protected get hasWork(): boolean {
    const { staging, membership, membership: { arrivals, outbox, committer } } = this.supply;
    if (this.running > 0) return true;
    if (this.#phase === "halted") return false;
    const hasWrites = arrivals.size > 0 || !staging.isEmpty || outbox.hasChanges;
    if (this.#phase === "stopping") return this.#hasCallers() || (hasWrites && !committer.isFailing);
    return hasWrites || this.#pending() > 0 || this.supply.backlog.isMoving || membership.nextDue <= committer.now;
  }

  /** Its events come and go with other processes too, so only what this one has ended can be counted. */
  countAccepted(): number {
    const { cell } = this;
    return cell.processed + (cell.cold?.deadLetters ?? 0) + this.depth + this.runningEvents;
  }

  fullError(): MailboxFull {
    const { id, settings: { capacity } } = this.cell;
    if (this.#pending() - this.running >= capacity) return new MailboxFull(id, capacity);
    return new MailboxFull(id, this.settings.maxBytes, "maxBytes");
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
    this.supply.membership.arrivals.add(event);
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

  override adopt(behavior: AnyBehavior): AnyBehavior {
    this.#first = behavior;
    if (this.settings.keyed === undefined && !this.settings.hasSharedState && behavior.init) this.trackAttempts();
    return hostBehavior(this.supply, () => this.#open());
  }

  override refresh(): void {
    const { dispatcher } = this.cell;
    if (this.#phase !== "running") return;
    if (!this.supply.committer.isShared) return this.#catchUp();
    dispatcher.retain();
    this.supply.membership.refresh().catch(() => {}).then(() => {
      this.#catchUp();
      dispatcher.release();
    });
  }

  override snapshot(): ReturnType<Executor["snapshot"]> {
    const { tasks, committer: { error, now }, membership: { usage, sharing } } = this.supply;
    const oldest = this.attempts.reduce((time, { task }) => Math.min(time, task.row?.time ?? time), tasks.oldestTime);
    const parked = sharing?.shards.reduce((sum, shard) => sum + shard.parked, 0) ?? 0;
    const { driver: { name: store }, maxBytes } = this.settings;
    const stored = {
      ...{ store, events: usage.events, bytes: usage.bytes, maxBytes, deadLetters: usage.deadLetters },
      ...(oldest < Infinity && { oldestAge: Math.max(0, now - oldest) }),
      ...(error !== undefined && { error: describe(error) }),
    };
    return { ...super.snapshot(), retrying: this.retrying + parked, scheduled: usage.timers, stored };
  }

  override update(): void {
    const { membership, committer } = this.supply;
    super.update();
    if (!committer.isWoken && membership.wantsRound) committer.wake();
  }

  beginStop(): void {
    if (this.#phase === "stopping" || this.#phase === "halted") return;
    this.#phase = this.#phase === "opening" ? "halted" : "stopping";
    this.supply.membership.sharing?.beginStop();
    this.update();
  }

  override discard(reason: unknown): void {
    this.#phase = "halted";
    super.discard(reason);
  }

  neighbourOf({ executor }: RunningCell): Neighbour | undefined {
    const isNeighbour = executor instanceof DurableExecutor && executor.supply.committer === this.supply.committer;
    return isNeighbour ? executor.supply.membership : undefined;
  }

  timerQueue(key: string | null): number {
    const { sharing } = this.supply;
    return key === null ? sharing.home : sharing.queueFor(key);
  }

  stage(outcome: Outcome, slot: Slot): void {
    const { staging } = this.supply;
    // It must not overtake the events that it comes from, so those are staged first.
    if (staging.save(slot)) staging.add(outcome);
    else staging.rollBack(slot);
    this.update();
  }

  isRunningOn(shard: Shard): boolean {
    return this.attempts.some(({ task }) => task.shard === shard);
  }

  abandonOn(shard: Shard): void {
    const attempts = this.attempts.filter(({ task }) => task.shard === shard);
    for (const attempt of attempts) this.abandonAttempt(attempt, new Inactive("cell", this.cell.id));
  }

  resumePause(task: StoredTask, millis: number): void {
    this.retryAfter(task, millis, undefined);
  }

  protected mayStart(task: StoredTask): boolean {
    const { committer, staging, outbox, guard } = this.supply;
    if (task.event === undefined) return this.#phase !== "halted";
    if (!this.isLoading || committer.isFailing || !committer.holdsLease) return false;
    if (staging.isFull && staging.hasChanges) return false;
    // A subscriber that is behind may itself be waiting for an answer from this cell.
    return (!outbox.isFull || this.#hasCallers()) && guard.admits(task);
  }

  protected override timeoutOf(task: StoredTask): number {
    return task.event === undefined ? Infinity : this.work.timeout;
  }

  protected begin(task: StoredTask): DurableAttempt | undefined {
    const { supply, supply: { staging, guard } } = this;
    const { event, row, shard, slot } = task;
    if (task.isCancelled || (shard !== undefined && shard.state !== "active")) return void supply.drop(task);
    let data: EventData | undefined;
    try {
      data = event && this.#read(task, event.data);
    } catch (error) {
      return void this.exhausted(task, error);
    }
    const isCancelled = row?.name != null && staging.cancels(nameOf(row.queue, row.key, row.name));
    // A cancel counts only once its attempt can be undone no more, which is when the state is saved.
    if ((isCancelled || !this.#pace.isQuick(data?.topic ?? "")) && !staging.save(slot)) {
      this.lanes.putBack(task);
      return void staging.rollBack(slot);
    }
    if (isCancelled) return void supply.drop(task);
    guard.begin(task);
    slot.instance ??= new Instance(this.cell, typeof this.cell.source !== "function");
    const attempt = new DurableAttempt(this, task, slot.instance, data);
    slot.instance.attempt = attempt;
    return attempt;
  }

  protected call(attempt: DurableAttempt): unknown {
    const { instance, task: { slot } } = attempt;
    const event = attempt.data && attempt.open();
    if (instance.behavior !== undefined) return dispatch(instance.behavior, attempt, event);
    const { keyed } = this.settings;
    const source = keyed ? keyed.make(decodeName(slot.key)) : this.#first ?? this.cell.source;
    const kept = new FollowingContext(this.context, () => attempt.current ?? attempt);
    this.#first = undefined;
    attempt.hasStartedInstance = true;
    return instance.start(attempt, kept, source, slot.saved, () => dispatch(instance.behavior!, attempt, event));
  }

  protected succeeded(attempt: DurableAttempt): void {
    const { staging } = this.supply;
    const { outcome, data, instance, task: { slot } } = attempt;
    const topic = data?.topic ?? "";
    const event = data?.isAlarm ? undefined : attempt.currentEvent;
    outcome.ending = { kind: "done", event, asker: attempt.asker, claim: claimOf(data) };
    if (attempt.hasStartedInstance && slot.saved === undefined && this.#isQuestion(attempt)) {
      // A question about a key that has no state must leave none behind.
      outcome.emits = outcome.timers = undefined;
      staging.add(outcome);
      this.supply.states.reset(slot);
    } else if (instance.hasState) {
      staging.addUnsaved(outcome, slot, slot.savesLeft > 0 || !this.#pace.isQuick(topic));
      slot.savesLeft = Math.max(0, slot.savesLeft - 1);
      this.#pace.note(topic, attempt.since === undefined || this.cell.network.timers.now - attempt.since < 2);
    } else {
      staging.add(outcome);
    }
    if (data === undefined) this.#onStarted?.(undefined);
    attempt.data = undefined;
  }

  protected failed(attempt: DurableAttempt, reason: unknown): void {
    const { instance, task: { slot }, data } = attempt;
    attempt.abandon(reason);
    attempt.data = undefined;
    this.#pace.note(data?.topic ?? "", false);
    // Only the one instance of a behavior without a state lives on, and its `recover` is called.
    const isReplaced = instance.hasState || attempt.hasStartedInstance || this.settings.keyed !== undefined;
    if (slot.instance === instance && isReplaced) this.supply.staging.rollBack(slot);
  }

  protected allowsRetry(task: StoredTask, pause: number): boolean {
    const { staging, backlog, tasks, committer } = this.supply;
    if (task.row === undefined) return task.arrival !== undefined;
    const parked = backlog.park(task);
    const outcome = new Outcome(task);
    const due = Math.ceil(committer.now + pause);
    outcome.ending = { kind: "retry", seq: task.row.seq, failures: task.failures, due, isParked: parked !== undefined };
    staging.add(outcome);
    for (const each of parked ?? []) {
      this.removeTask(each);
      tasks.release(each);
    }
    return true;
  }

  protected exhausted(task: StoredTask, reason: unknown): void {
    const { supply } = this;
    if (task.event === undefined) {
      supply.drop(task);
      if (this.#onStarted) this.#onStarted({ error: reason });
      else this.cell.network.log.warn(() => `Cell "${this.cell.id}" could not start its behavior`, reason);
      return;
    }
    const data = readOrNothing(task.event.data);
    const asker = task.arrival?.acknowledger ?? data?.reply;
    const plain = data?.reply === undefined ? task.event.data : withoutReply(task.event.data);
    // After a redrive the behavior will respond to it again, though its caller has had this failure.
    const text = asker === undefined ? plain : withReply(plain, this.replies.nowhere);
    const row = deadRowOf({ ...task.event, data: text }, data, reason, task.failures, supply.committer.now);
    const outcome = new Outcome(task);
    outcome.ending = {
      kind: "dead",
      event: envelopeOf(data, task.event.data),
      asker,
      claim: claimOf(data),
      reason,
      row,
    };
    if (asker !== undefined) outcome.answers = [{ to: asker, outcome: Exit.fail(reason) }];
    supply.staging.add(outcome);
  }

  protected cutOff(task: StoredTask, reason: unknown): void {
    task.arrival?.acknowledger?.lost(this.cell, reason);
    if (task.event === undefined) this.#onStarted?.({ error: reason });
    this.supply.drop(task);
  }

  #pending(): number {
    const { tasks, membership: { usage, arrivals } } = this.supply;
    return usage.events + arrivals.size + tasks.requests;
  }

  /** Whether a caller in this process waits for an event that has not been handled. A stop goes on for those. */
  #hasCallers(): boolean {
    const { tasks, membership: { awaited, arrivals } } = this.supply;
    return tasks.requests > 0 || awaited.size > 0 || arrivals.requests.length > 0;
  }

  /** Reads a task's event. It throws the reason if the event is not to run. */
  #read(task: StoredTask, text: string): EventData {
    const verdict = this.supply.guard.verdictOn(task);
    if (verdict !== undefined) {
      task.failures = task.row!.failures + task.row!.starts + 1;
      throw verdict;
    }
    const data = decodeEvent(text);
    const asker = task.arrival?.acknowledger ?? data.reply;
    if (this.work.dropExpired && asker && this.replies.hasGivenUp(asker)) {
      throw new RequestExpired(this.cell.id, data.topic);
    }
    if (this.settings.keyed !== undefined && task.key === undefined) {
      this.supply.membership.keyOf(envelopeOf(data, text));
    }
    return data;
  }

  #isQuestion({ currentEvent }: DurableAttempt): boolean {
    return currentEvent !== undefined && this.settings.keyed?.isQuestion(currentEvent) === true;
  }

  /** Joins the store, takes this process's queues, and starts the one instance if it is to run here. */
  async #open(): Promise<void> {
    const { membership, states, tasks } = this.supply;
    await membership.whenJoined();
    await membership.refresh();
    const slot = states.sole;
    if (slot !== undefined && this.#phase === "opening") {
      const started = new Promise<Failure | undefined>((resolve) => {
        this.#onStarted = resolve;
      });
      tasks.start(slot);
      this.cell.resume();
      this.update();
      const failure = await started;
      this.#onStarted = undefined;
      if (failure) throw failure.error;
    }
    if (this.#phase === "opening") this.#phase = "running";
    this.#catchUp();
  }

  /** Takes up what an earlier start has left. */
  #catchUp(): void {
    this.supply.outbox.deliverLeftOver();
    this.update();
  }

  async #close(): Promise<void> {
    const reason = new Inactive("cell", this.cell.id);
    this.abandon(reason);
    this.discard(reason);
    await this.supply.close();
  }
}

function dispatch(behavior: AnyBehavior, attempt: DurableAttempt, event: Envelope | undefined): unknown {
  if (event === undefined) return undefined;
  if (!attempt.data!.isAlarm) return attempt.process(behavior, event);
  return isBuiltIn(behavior) ? behavior["~onAlarm"](attempt) : undefined;
}

function claimOf(data: EventData | undefined): string | undefined {
  return data?.isClaimed ? encodeName("id", data.id) : undefined;
}
