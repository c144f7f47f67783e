/**
 * The queue between the callers and the workers of an actor, a group of jobs or a pool.
 *
 * A call waits for room, is queued, runs and is done. Only `#move` changes that stage.
 * - Every call is answered once. A failure that no caller is left to take is logged.
 * - A call whose caller has left, or whose time is up, never begins.
 * - A task runs in a fiber of its own, with its caller's services and async context.
 */
import { AsyncLocalStorage } from "node:async_hooks";
import { Cause, Context, Effect, Exit, Fiber } from "../effect.ts";
import type { CallLimits } from "./call_options.ts";
import { CallTimedOut, ReentrantCall } from "./call_errors.ts";
import { IntrusiveList, type Link } from "../base/intrusive_list.ts";
import { type Failure, isCancellation, reasonOf } from "../base/failure.ts";
import { FailureLog } from "../base/failure_log.ts";
import type { Incarnation } from "../lifecycle/incarnation.ts";
import { Inside } from "../lifecycle/lifecycle.ts";
import { runTask, type Task } from "../run/task.ts";
import { type Deadline, Timers } from "../base/timers.ts";
import { type AsyncContext, captureAsyncContext, runInAsyncContext } from "../base/async_context.ts";
import { fork } from "../base/fork.ts";
import { LazySignal } from "../base/lazy_signal.ts";
import { isUnrun, warnIfUnrun } from "../base/work.ts";

/** A task on its way from a caller to a worker. */
export interface Call extends Link<Call> {
  readonly task: Task;
  /** The caller's services and async context. They are dropped as the call begins, or each call would hold the one that made it. */
  services: Context.Context<never>;
  asyncContext: AsyncContext;
  readonly limits: CallLimits;
  /** Set if it ran past its `jobTimeout`. */
  isAborted: boolean;
  /** When it began to run, on the monotonic clock. */
  beganAt: number;
  /** What the caller waits for. */
  readonly awaits: "result" | "room";
  /** The list that it is in, until it is done or withdrawn. */
  stage: IntrusiveList<Call> | undefined;
  /** Set while the caller waits. */
  resume: ((outcome: Effect.Effect<unknown, unknown>) => void) | undefined;
  timer: Deadline | undefined;
  /** The running call that made this one, while it waits for it. */
  caller: Call | undefined;
  /** How many of the calls that this one has made it still waits for. */
  waits: number;
}

/** The call that the running code is a part of. */
const Acting = Context.Reference<Call | undefined>("@tidewell/core/Acting", { defaultValue: () => undefined });

/** An actor's action that the running Promise is a part of. A Promise has no services to carry `Acting` in. */
export const currentAction: AsyncLocalStorage<Call | undefined> = new AsyncLocalStorage();

/** The bounded queue in front of an actor, a pool or a group of jobs, during one of its lives. */
export class CallQueue {
  /** Hears of each failure that no caller is left to take, which is logged as well. */
  onUnheard: ((error: unknown) => void) | undefined;
  readonly #outside = new IntrusiveList<Call>();
  readonly #queued = new IntrusiveList<Call>();
  readonly #running = new IntrusiveList<Call>();
  readonly #idle: Array<(next: Effect.Effect<void>) => void> = [];
  readonly #timers: Timers;
  readonly #log: FailureLog;
  /** The running calls that wait for calls of their own. */
  readonly #blocked = new Set<Call>();

  /** `stopped` makes the error for a call that the end of the life cuts off. */
  constructor(
    readonly name: string,
    readonly life: Incarnation,
    readonly capacity: number,
    readonly stopped: () => Error,
  ) {
    this.#timers = new Timers(life.services);
    this.#log = new FailureLog(life.services);
    life.onStop(() => this.#refuse(this.#outside));
    life.activity = () => {
      return { running: this.running, queued: this.queued + this.#outside.size, since: this.#running.first?.beganAt };
    };
  }

  get queued(): number {
    return this.#queued.size;
  }

  get running(): number {
    return this.#running.size;
  }

  isRunning(call: Call | undefined): boolean {
    return call?.stage === this.#running;
  }

  /**
   * Queues a task, and waits for room or for its result. A task that has not begun leaves with its caller. A call is
   * refused where it would leave all `workers` waiting for this queue, which none of them would then serve.
   */
  submit(task: Task, awaits: Call["awaits"], limits: CallLimits, workers: number): Effect.Effect<unknown, unknown> {
    return Effect.contextWith((services: Context.Context<never>) =>
      Effect.callback((resume) => {
        if (this.life.stopping) return resume(Effect.fail(this.stopped()));
        const call: Call = { task, services, asyncContext: captureAsyncContext(), limits, awaits, resume, ...UNPLACED };
        const caller = Context.get(services, Acting);
        if (caller && this.isRunning(caller) && (awaits === "result" || this.queued >= this.capacity)) {
          const blocked = this.#blocked.size + (this.#blocked.has(caller) ? 0 : 1);
          if (blocked >= workers) return resume(Effect.fail(new ReentrantCall(this.name)));
          call.caller = caller;
          this.#blocked.add(caller);
          caller.waits++;
        }
        this.#move(call, this.#outside);
        this.#admit();
        if (!call.resume) return;
        call.timer = this.#timers.after(limits.timeout, () => this.#timeOut(call));
        return Effect.sync(() => this.#withdraw(call, Effect.void));
      })
    );
  }

  /** Waits until a call is queued or `wake` is called, unless `due` holds already. */
  idleUnless(due: () => boolean): Effect.Effect<void> {
    return Effect.callback((resume) => {
      if (due()) return resume(Effect.void);
      this.#idle.push(resume);
      return Effect.sync(() => {
        const index = this.#idle.indexOf(resume);
        if (index >= 0) this.#idle.splice(index, 1);
      });
    });
  }

  /** Has all idle workers look again. */
  wake(): void {
    for (const resume of this.#idle.splice(0)) resume(Effect.void);
  }

  /** The oldest call, which now counts as running until it is given to `finish`. */
  take(): Call | undefined {
    while (this.#isLate(this.#queued.first)) this.#timeOut(this.#queued.first!);
    const call = this.#queued.first;
    if (call === undefined) return undefined;
    call.beganAt = this.#timers.now;
    this.#move(call, this.#running);
    this.#admit();
    return call;
  }

  /** Runs a call, or `task` in its place, as a part of the callee. A stop of the `worker` aborts its signal. */
  perform(call: Call, worker: Incarnation, task: Task = call.task): Effect.Effect<unknown, unknown> {
    const { asyncContext, limits: { jobTimeout } } = call;
    const services = Context.add(call.services, Inside, Context.get(this.life.services, Inside));
    call.services = Context.empty();
    call.asyncContext = undefined;
    return Effect.callback((resume) => {
      const signal = new LazySignal(asyncContext);
      const timer = jobTimeout === Infinity ? undefined : this.#timers.after(jobTimeout, () => {
        const error = new CallTimedOut(this.name, jobTimeout, true, true);
        call.isAborted = true;
        // A failure without a caller is logged anyway.
        if (call.resume) this.#log.warn(() => `A job of "${this.name}" hung`, error);
        unobserve();
        signal.abort(error);
        fiber.interruptUnsafe();
        resume(Effect.fail(error));
      });
      const begin = () => fork(Context.add(services, Acting, call), runTask(task, worker, signal));
      // The caller may be an action that does not wait for this task, which is then free to call that actor.
      const beginApart = () => currentAction.getStore() ? currentAction.run(undefined, begin) : begin();
      const fiber = runInAsyncContext(asyncContext, beginApart);
      const unobserve = fiber.addObserver((exit) => {
        timer?.cancel();
        resume(exit);
      });
      return Fiber.interrupt(fiber);
    });
  }

  /** Answers a call. It returns a failure that may have harmed the worker: a panic, or a job that was aborted. */
  finish(call: Call, exit: Exit.Exit<unknown, unknown>): Failure | undefined {
    if (!this.isRunning(call)) return undefined;
    this.#blocked.delete(call);
    this.#move(call, undefined);
    if (exit._tag === "Success") {
      if (!call.resume && isUnrun(exit.value)) warnIfUnrun(this.life.services, `A task of "${this.name}"`, exit.value);
      this.#answer(call, exit);
      return undefined;
    }
    if (this.life.stopping && isCancellation(exit.cause)) {
      this.#fail(call, this.stopped());
      return undefined;
    }
    const error = reasonOf(this.name, exit.cause);
    this.#fail(call, error);
    return Cause.hasFails(exit.cause) && !call.isAborted ? undefined : { error };
  }

  /** Refuses the calls that have not begun, once the life is stopping. */
  refuseQueued(): void {
    this.#refuse(this.#outside);
    this.#refuse(this.#queued);
  }

  /** Refuses all that is left, at the end of the life. */
  close(): void {
    this.refuseQueued();
    this.#refuse(this.#running);
    this.#timers.clear();
  }

  #refuse(stage: IntrusiveList<Call>): void {
    const error = stage.size > 0 && this.stopped();
    while (stage.first) {
      const call = stage.first;
      this.#move(call, undefined);
      this.#fail(call, error);
    }
  }

  #admit(): void {
    while (this.#outside.first && this.#queued.size < this.capacity && !this.life.stopping) {
      const call = this.#outside.first;
      if (this.#isLate(call)) {
        this.#move(call, undefined);
        this.#answer(call, this.#timeoutOf(call));
        continue;
      }
      this.#move(call, this.#queued);
      const worker = this.#idle.pop();
      // A caller that waits for the result lends its turn, and need not suspend if the task does not.
      if (worker) nest(worker, call.awaits === "result" ? Effect.void : Effect.yieldNow);
      if (call.awaits === "room") this.#answer(call, Exit.void);
    }
  }

  /** Whether the caller's time is up. Its timer is late when a task has blocked the thread. */
  #isLate(call: Call | undefined): boolean {
    return call?.resume !== undefined && this.#timers.hasPassed(call.timer);
  }

  #timeoutOf(call: Call): Effect.Effect<never, CallTimedOut> {
    return Effect.fail(new CallTimedOut(this.name, call.limits.timeout, this.isRunning(call)));
  }

  #timeOut(call: Call): void {
    this.#withdraw(call, this.#timeoutOf(call));
  }

  #withdraw(call: Call, outcome: Effect.Effect<unknown, unknown>): void {
    if (!call.resume) return;
    if (!this.isRunning(call)) this.#move(call, undefined);
    this.#answer(call, outcome);
    this.#admit();
  }

  #fail(call: Call, error: unknown): void {
    if (call.resume) return this.#answer(call, Exit.fail(error));
    this.#log.warn(() => `A task of "${this.name}" failed, and nobody waits for it`, error);
    this.onUnheard?.(error);
  }

  #answer(call: Call, outcome: Effect.Effect<unknown, unknown>): void {
    const { resume, caller } = call;
    call.resume = undefined;
    call.caller = undefined;
    if (caller) {
      caller.waits--;
      if (caller.waits === 0) this.#blocked.delete(caller);
    }
    call.timer?.cancel();
    if (resume) nest(resume, outcome);
  }

  #move(call: Call, stage: IntrusiveList<Call> | undefined): void {
    call.stage?.remove(call);
    call.stage = stage;
    stage?.add(call);
  }
}

const UNPLACED = {
  stage: undefined,
  timer: undefined,
  caller: undefined,
  waits: 0,
  beganAt: 0,
  isAborted: false,
  previous: undefined,
  next: undefined,
};

const DEEPEST = 32;
let depth = 0;

/** Resumes a fiber inside this call, unless so many are nested that a chain of actors could overflow the stack. */
function nest<T>(resume: (outcome: T) => void, outcome: T): void {
  if (depth >= DEEPEST) return queueMicrotask(() => resume(outcome));
  depth++;
  try {
    resume(outcome);
  } finally {
    depth--;
  }
}
