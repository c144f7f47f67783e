/**
 * Runs a cell's events side by side, each within its timeout, and tries the failed ones again.
 *
 * This file owns the lanes and the running attempts. What must hold: at most `concurrency` attempts run, and one for a
 * key; every attempt ends once, in `succeeded` or `failed`; attempts start only in the cell's turn, so a paused or
 * blocked cell starts none; a busy executor retains the dispatcher once. A subclass says where events come from and
 * what their ends mean: `MemoryExecutor`, and `DurableExecutor` in `durable/`.
 */
import { Cause, Exit } from "../../loop/effect.ts";
import {
  AsyncSlot,
  type Failure,
  followWork,
  IntrusiveList,
  isPending,
  isUnrun,
  type PendingWork,
} from "../../loop/internal.ts";
import type { EmitError } from "../api/environment.ts";
import { millisUntil } from "../api/due.ts";
import { CellTimeout, type MailboxFull, RetryAfter } from "../api/errors.ts";
import type { Envelope } from "../api/event.ts";
import type { AnyBehavior, AnyContext } from "../api/settings.ts";
import type { WorkSettings } from "../api/work_settings.ts";
import { type RunningCell, warnOfUnrun } from "../kernel/cell.ts";
import type { Executor, OpenEvent, StoredRecords } from "../kernel/executor.ts";
import type { SystemTask } from "../kernel/system_queue.ts";
import type { BaseContext } from "../messaging/base_context.ts";
import type { Attempt } from "./attempt.ts";
import type { ExecutorMailbox, Intake } from "./executor_mailbox.ts";
import { Lanes, type Task, type Wait } from "./lanes.ts";
import { decideRetry } from "./retry_pause.ts";

/** The most attempts that start in one step of the cell. */
const BURST = 64;

/** The attempt from which the running code descends. Only executors that track their attempts set it. */
const callingAttempt = new AsyncSlot<Attempt>();

const RESOLVED = Promise.resolve();

/** An attempt at a task. */
export type AttemptAt<T> = Attempt & { readonly task: T };

/** The part of an executor that does not depend on where its events are kept. */
export abstract class BaseExecutor<T extends Task<T>, A extends AttemptAt<T>> implements Executor, Intake {
  readonly work: WorkSettings;
  readonly lanes: Lanes<T> = new Lanes();
  lastBeganAt: number | undefined;
  protected readonly mailbox: ExecutorMailbox;
  /** The attempts that wait for a Promise or an Effect, oldest first. */
  readonly #suspended = new IntrusiveList<Attempt>();
  /** The attempt whose first, synchronous part is on the stack. */
  #starting: A | undefined;
  #retrying = 0;
  #isStepQueued = false;
  #endsBurst = false;
  /** The monotonic clock, which is read once for all the attempts that start together. */
  #burstTime: number | undefined;
  #isGoingOn = false;
  /** Interrupting an attempt can give the cell a turn, in which the abandoned events must not begin again. */
  #isAbandoning = false;
  #isRetained = false;
  #tracksAttempts = false;

  constructor(readonly cell: RunningCell, readonly context: BaseContext) {
    this.work = cell.settings.work!;
    this.mailbox = cell.mailbox as ExecutorMailbox; // Every cell with these settings is made with one.
    this.mailbox.connect(this);
  }

  abstract readonly depth: number;
  abstract readonly hasRoom: boolean;
  abstract readonly records: StoredRecords | undefined;
  abstract accept(event: Envelope): boolean;
  abstract force(event: Envelope): void;
  abstract fullError(): MailboxFull;
  abstract countAccepted(given: number): number;
  abstract objectTo(event: Envelope, later?: boolean): EmitError | undefined;
  abstract addCall(call: SystemTask, key: string | undefined): void;
  abstract addScheduled(event: Envelope, claim: () => boolean): void;
  abstract contextForInit(plain: AnyContext): AnyContext;
  abstract beginStop(): void;
  abstract openEvents(): OpenEvent[];

  /** Whether there is anything for `drain` to wait for. */
  protected abstract get hasWork(): boolean;
  /** Whether the next task may start now. If not, the subclass calls `update` when that changes. */
  protected abstract mayStart(task: T): boolean;
  /** Makes the attempt for a task that has left its lane. It returns nothing if the task is not to run after all. */
  protected abstract begin(task: T): A | undefined;
  /** Calls the behavior, and returns its Work. */
  protected abstract call(attempt: A): unknown;
  /** It may throw, which makes the attempt a failure. */
  protected abstract succeeded(attempt: A): void;
  /** An attempt has failed, or was abandoned. Its task is back in front of its lane, where it waits. */
  protected abstract failed(attempt: A, reason: unknown): void;
  /** Returns whether a task's next attempt may wait this long. */
  protected abstract allowsRetry(task: T, pause: number, reason: unknown): boolean;
  /** A task has had its last attempt, and has left its lane. */
  protected abstract exhausted(task: T, reason: unknown): void;
  /** A task has left its lane without an end, because the cell is ending. */
  protected abstract cutOff(task: T, reason: unknown): void;

  get isBusy(): boolean {
    return this.#isRetained;
  }

  /** How many attempts run. */
  get running(): number {
    return this.#suspended.size + (this.#starting === undefined ? 0 : 1);
  }

  get runningEvents(): number {
    return this.attempts.filter((attempt) => attempt.currentEvent !== undefined).length;
  }

  /** How many tasks wait for their next attempt. */
  get retrying(): number {
    return this.#retrying;
  }

  /** The attempts that run. */
  get attempts(): A[] {
    const suspended = this.#suspended.list() as A[]; // Only `#suspend` adds to the list.
    return this.#starting === undefined ? suspended : [...suspended, this.#starting];
  }

  get startingAttempt(): A | undefined {
    return this.#starting;
  }

  /** The running attempt of this executor from which the calling code descends. It needs `trackAttempts`. */
  get callingAttempt(): Attempt | undefined {
    const attempt = callingAttempt.get();
    return attempt?.id === this.cell.id && attempt.environment === this.context.environment ? attempt : undefined;
  }

  /** Has `callingAttempt` answered from now on. That costs one async context for each attempt. */
  trackAttempts(): void {
    this.#tracksAttempts = true;
  }

  adopt(behavior: AnyBehavior): AnyBehavior {
    return behavior;
  }

  refresh(): void {
    // All that there is to know is in memory.
  }

  noteWiring(): void {
    // It has no backlog to hold back.
  }

  isRunning(id: string): boolean {
    return this.attempts.some((attempt) => attempt.currentEvent?.knownId === id);
  }

  snapshot(): ReturnType<Executor["snapshot"]> {
    const oldest = this.#suspended.first;
    return {
      running: this.runningEvents,
      retrying: this.#retrying,
      scheduled: this.cell.cold?.schedules?.size ?? 0,
      ...(oldest && { oldestRunning: Math.round(this.cell.network.timers.now - oldest.since!) }),
    };
  }

  discard(reason: unknown): void {
    // The cell drops its system tasks, the queued step among them.
    this.#isStepQueued = false;
    for (const task of this.lanes.list()) {
      this.removeTask(task);
      this.cutOff(task, reason);
    }
    this.#updateBusy();
  }

  abandon(reason: unknown): void {
    this.#isAbandoning = true;
    for (const attempt of this.attempts) this.abandonAttempt(attempt, reason);
    this.#isAbandoning = false;
  }

  /** Brings the cell's turn, its mailbox and the dispatcher up to date with a change in the lanes. */
  update(): void {
    this.mailbox.update();
    this.#updateBusy();
    if (this.#isStepQueued || !this.#canStart()) return;
    this.#isStepQueued = true;
    this.cell.addSystemTask(this.#step);
  }

  /** Gives up an attempt that waits, which has then failed. */
  abort(attempt: A, reason: unknown): void {
    attempt.abandon(reason);
    this.#fail(attempt, reason);
    attempt.interrupt();
    this.#goOn();
  }

  /** Takes a waiting task out of its lane, and ends its pause. */
  removeTask(task: T): void {
    if (task.wait !== undefined) this.#endWait(task);
    this.lanes.remove(task);
  }

  /** Returns how long an attempt at a task may take. */
  protected timeoutOf(_task: T): number {
    return this.work.timeout;
  }

  /** Has a task that stands in its lane wait for its next attempt. */
  protected retryAfter(task: T, pause: number, reason: unknown): void {
    if (task.wait === undefined) this.#retrying++;
    const timer = this.cell.network.timers.after(pause, () => this.endPause(task));
    this.lanes.setWait(task, { reason, timer });
  }

  protected endPause(task: T): void {
    this.#endWait(task);
    this.lanes.setWait(task, undefined);
    this.update();
  }

  /** Gives up an attempt through no fault of its event, which goes back to its lane. */
  protected abandonAttempt(attempt: A, reason: unknown): void {
    if (!attempt.isRunning) return;
    const lane = attempt.task.lane!;
    attempt.abandon(reason);
    this.#finish(attempt, { error: reason });
    this.lanes.putBack(attempt.task);
    this.failed(attempt, reason);
    this.lanes.release(lane);
    attempt.interrupt();
  }

  #canStart(): boolean {
    const task = this.lanes.next;
    return task !== undefined && !this.#isAbandoning && this.#suspended.size < this.work.concurrency &&
      this.mayStart(task);
  }

  /** Starts attempts, until one of the cell's own checks between two events is due. */
  readonly #step = (): void => {
    const { cell, cell: { dispatcher } } = this;
    this.#endsBurst = false;
    this.#burstTime = undefined;
    for (let started = 0; started < BURST && this.#canStart(); started++) {
      if (started > 0) dispatcher.charge(cell);
      if (started > 0 && (this.#endsBurst || dispatcher.sliceExpired || !this.context.hasRoom)) break;
      this.#start(this.lanes.take());
    }
    this.#isStepQueued = false;
    this.update();
  };

  #start(task: T): void {
    const lane = task.lane!;
    const attempt = this.begin(task);
    if (attempt === undefined) return this.lanes.release(lane);
    this.#starting = attempt;
    this.lastBeganAt = this.cell.dispatcher.sliceTime;
    try {
      if (this.#tracksAttempts) callingAttempt.run(attempt, () => this.#run(attempt));
      else this.#run(attempt);
    } catch (error) {
      this.#fail(attempt, error);
    }
  }

  #run(attempt: A): void {
    const result = this.call(attempt);
    if (result !== undefined && isPending(result)) this.#follow(attempt, result);
    else this.#succeed(attempt, undefined);
  }

  #follow(attempt: A, work: PendingWork): void {
    const followed = followWork(work, {
      services: () => attempt.services,
      value: (value) => {
        this.#succeed(attempt, value);
        this.#goOn();
      },
      error: (error) => {
        this.#fail(attempt, error);
        this.#goOn();
      },
    });
    if (followed === undefined || !Exit.isExit(followed)) {
      attempt.fiber = followed;
      if (attempt.isRunning) this.#suspend(attempt);
      else attempt.interrupt();
    } else if (followed._tag === "Success") {
      this.#succeed(attempt, followed.value);
    } else {
      this.#fail(attempt, Cause.squash(followed.cause));
    }
  }

  #suspend(attempt: A): void {
    const { id, network } = this.cell;
    const timeout = this.timeoutOf(attempt.task);
    this.#starting = undefined;
    this.#suspended.add(attempt);
    this.#burstTime ??= network.timers.now;
    attempt.since = this.#burstTime;
    if (timeout === Infinity || this.work.isTimedByBehavior) return;
    attempt.deadline = network.timers.after(
      timeout,
      () => this.abort(attempt, new CellTimeout(id, "attempt", timeout)),
    );
  }

  /** Goes on after an attempt has ended outside the cell's turn. Those that end together share one turn. */
  #goOn(): void {
    if (this.#isGoingOn) return;
    this.#isGoingOn = true;
    if (this.#suspended.size === 0) this.#takeTurn();
    else RESOLVED.then(this.#takeTurn);
  }

  readonly #takeTurn = (): void => {
    this.#isGoingOn = false;
    this.update();
    this.cell.dispatcher.runQueued();
  };

  #succeed(attempt: A, result: unknown): void {
    if (!attempt.isRunning) return;
    const { task } = attempt;
    const lane = task.lane!;
    if (isUnrun(result)) warnOfUnrun(this.cell, attempt.currentEvent === undefined ? "A timer" : "process", result);
    try {
      this.succeeded(attempt);
    } catch (error) {
      return this.#fail(attempt, error);
    }
    this.#finish(attempt, undefined);
    task.lane = undefined;
    this.lanes.release(lane);
  }

  #fail(attempt: A, reason: unknown): void {
    if (!attempt.isRunning) return;
    const { task } = attempt;
    const lane = task.lane!;
    const wait: Wait = { reason };
    const { failures } = task;
    this.#finish(attempt, { error: reason });
    task.failures++;
    task.wait = wait;
    this.#retrying++;
    // The behavior's `recover` comes before the next event.
    this.#endsBurst = true;
    this.lanes.putBack(task);
    this.failed(attempt, reason);
    this.lanes.release(lane);
    if (attempt.isRefused) return this.#exhaust(task, reason);
    if (reason instanceof RetryAfter) {
      task.failures = failures;
      return this.#afterFailure(task, millisUntil(reason.due, attempt.now), reason);
    }
    decideRetry(this.cell, this.work.retry, task, reason, (pause) => {
      if (task.wait === wait) this.#afterFailure(task, pause, reason);
    });
  }

  #afterFailure(task: T, pause: number | undefined, reason: unknown): void {
    const { cell, cell: { network: { hooks } } } = this;
    if (pause !== undefined && this.allowsRetry(task, pause, reason)) {
      if (task.lane !== undefined) this.retryAfter(task, pause, reason);
      if (!(reason instanceof RetryAfter)) hooks.onRetry(cell, reason);
    } else {
      this.#exhaust(task, reason);
      hooks.onFailure(cell, reason);
    }
    this.update();
  }

  #exhaust(task: T, reason: unknown): void {
    this.removeTask(task);
    this.exhausted(task, reason);
  }

  #finish(attempt: A, failure: Failure | undefined): void {
    if (this.#starting === attempt) this.#starting = undefined;
    else this.#suspended.remove(attempt);
    attempt.finish(failure);
  }

  #endWait(task: T): void {
    task.wait!.timer?.cancel();
    if (!task.wait!.isLimited) this.#retrying--;
    task.wait = undefined;
  }

  #updateBusy(): void {
    const { cell, hasWork } = this;
    if (hasWork === this.#isRetained) return;
    this.#isRetained = hasWork;
    if (hasWork) return cell.dispatcher.retain();
    cell.dispatcher.release();
    cell.checkQuiet();
  }
}
