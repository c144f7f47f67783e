/**
 * The running cell: a mailbox, a behavior, and the loop that feeds one to the other.
 *
 * This file owns a cell's state. Other files read it through getters and change it through the named transitions.
 * What must hold: a cell that is not `Idle` retains the dispatcher once; a cell is in the run queue at most once; one
 * call of the behavior runs at a time; every event that is taken ends in `countProcessed` or `deadLetter`.
 * The dispatcher calls `turn`, mailboxes call `wake` and `unblock`, and `lifecycle/` moves the phase.
 */
import { Cause, Context, Exit, Fiber, Scope, Tracer } from "../../loop/effect.ts";
import {
  AsyncSlot,
  type Failure,
  followWork,
  Inside,
  isPending,
  isUnrun,
  type PendingWork,
  type QueueNode,
  runInSpan,
  runWithoutAsyncContext,
  warnIfUnrun,
  type WorkListener,
} from "../../loop/internal.ts";
import type { Envelope } from "../api/event.ts";
import { RetryAfter } from "../api/errors.ts";
import type { AnyTopics, Cell } from "../api/protocol.ts";
import type { AnyBehavior, AnyContext, CellSettings } from "../api/settings.ts";
import { Topics } from "../api/topics.ts";
import { CurrentInvocation, findBlockingMailbox, Invocation } from "./backpressure.ts";
import { ColdState } from "./cold_state.ts";
import type { LetterDetails } from "./dead_letters.ts";
import { type Dispatcher, FULL_WEIGHT, type Runnable } from "./dispatcher.ts";
import type { Executor } from "./executor.ts";
import { Mailbox } from "./mailbox.ts";
import type { Network } from "./network.ts";
import { Subscriptions } from "./subscriptions.ts";
import { SystemQueue, type SystemTask } from "./system_queue.ts";
import { endSpan, startSpan } from "./tracing.ts";

/** Where a cell stands with the dispatcher. Every state but `Idle` counts as busy. */
export const State = {
  /** It has nothing to do. */
  Idle: 0,
  /** It is in the run queue, or has its turn. */
  Queued: 1,
  /** It waits for a Promise or an Effect of its behavior. */
  Parked: 2,
  /** It waits for room in a full mailbox. */
  Blocked: 3,
  /** It has work, and is paused. */
  Held: 4,
} as const;

/** Where a cell stands in its life. A restart of the environment leads from `stopped` back to `starting`. */
export type Phase = "starting" | "running" | "stopping" | "stopped";

/** The most events in one turn. Longer turns keep one behavior hot in the processor; shorter ones are fairer. */
const TURN = 64;

/**
 * Holds the event that is being handled. Each turn makes a new slot: storing a new event in an old object, such as the
 * cell, has to be reported to the collector, and that costs a tenth of a delivery.
 */
interface Slot {
  event: Envelope | undefined;
}

const EMPTY_SLOT: Slot = { event: undefined };

/** The cell from whose turn or `terminate` the running code descends. Only cells that track their calls set it. */
const callingCell = new AsyncSlot<RunningCell>();

const soleAttempts = new WeakMap<RunningCell, Invocation>();

/** A cell. It is its own handle too. */
export class RunningCell implements Cell, Runnable {
  declare readonly "~cell": { readonly in: AnyTopics; readonly out: AnyTopics };
  #state: number = State.Idle;
  next: Runnable | undefined;
  weight: number = FULL_WEIGHT;
  #processed = 0;
  #paused = false;
  #span: Tracer.Span | undefined;
  #invocation: Invocation | undefined;
  #systemQueue: SystemQueue | undefined;
  #phase: Phase = "stopped";
  #registered = true;
  #context: AnyContext | undefined;
  #cold: ColdState | undefined;
  #behavior: AnyBehavior;
  #settings: CellSettings;
  #tracksCalls = false;
  readonly dispatcher: Dispatcher;
  readonly mailbox: Mailbox;
  readonly subscriptions: Subscriptions = new Subscriptions(this);
  #block: { readonly on: RunningCell; readonly node: QueueNode<unknown> } | undefined;
  #wokenBy: Mailbox | undefined;
  #slot = EMPTY_SLOT;

  constructor(
    readonly network: Network,
    readonly id: string,
    /** What `startCell` was given, to make the behavior again on a restart. */
    readonly source: unknown,
    behavior: AnyBehavior,
    settings: CellSettings,
    /** The services of the caller of `startCell`. */
    readonly callerServices: Context.Context<never>,
    MailboxKind: new (cell: RunningCell) => Mailbox = Mailbox,
  ) {
    this.mailbox = new MailboxKind(this);
    this.#behavior = behavior;
    this.#settings = settings;
    this.dispatcher = network.dispatcher;
  }

  /** Whether a value is a cell. It is quicker than `instanceof`. */
  static is(value: unknown): value is RunningCell {
    return typeof value === "object" && value !== null && #state in value;
  }

  // What other files may read.

  /** One of `State`. */
  get state(): number {
    return this.#state;
  }

  get phase(): Phase {
    return this.#phase;
  }

  get behavior(): AnyBehavior {
    return this.#behavior;
  }

  get settings(): CellSettings {
    return this.#settings;
  }

  /** The context of this start, until the cell has stopped. One from an earlier start reaches nobody. */
  get context(): AnyContext | undefined {
    return this.#context;
  }

  get processed(): number {
    return this.#processed;
  }

  /** How many events and timer calls have gone well. */
  get successes(): number {
    return this.#processed + (this.#cold?.timerCalls ?? 0) - this.timerFailures;
  }

  get timerFailures(): number {
    return this.#cold?.timerFailures ?? 0;
  }

  /** Whether the cell is given no work for now: while it starts, or backs off after a failure. */
  get paused(): boolean {
    return this.#paused;
  }

  /** Whether the cell holds its id in the network. */
  get registered(): boolean {
    return this.#registered;
  }

  /** The event that is being handled. */
  get currentEvent(): Envelope | undefined {
    return this.#slot.event;
  }

  /** The span of the current event, if that is traced. */
  get span(): Tracer.Span | undefined {
    return this.#span;
  }

  /** The current call of the behavior, once it has run an Effect. */
  get invocation(): Invocation | undefined {
    return this.#invocation;
  }

  /** The invocation of the latest attempt, if an executor runs one at a time. It holds the cell up as a call does. */
  get soleAttempt(): Invocation | undefined {
    const invocation = this.#cold && soleAttempts.get(this);
    return invocation?.isActive ? invocation : undefined;
  }

  /** The cell in whose mailbox this one waits for room. */
  get blockedOn(): RunningCell | undefined {
    return this.#block?.on;
  }

  /** Whether the last step, `terminate` and the closing of the scope, is under way. */
  get isTerminating(): boolean {
    return this.#cold?.isTerminating === true;
  }

  get hasOpenRequests(): boolean {
    return this.#cold?.hasRequests === true;
  }

  /** Whether an event or a system task waits for its turn. */
  get hasWork(): boolean {
    return this.mailbox.events.size > 0 || this.#systemQueue !== undefined;
  }

  /** Whether all that the cell has accepted is dealt with. */
  get isQuiet(): boolean {
    const cold = this.#cold;
    return this.#state === State.Idle && (cold === undefined || (cold.offloadedCount === 0 && !cold.executor?.isBusy));
  }

  /** What runs the events of this start, if the cell has options for I/O. */
  get executor(): Executor | undefined {
    return this.#cold?.executor;
  }

  /** Whether the running code descends from one of this cell's calls other than `init`. It needs `trackCalls`. */
  get isCalling(): boolean {
    return callingCell.get() === this;
  }

  /** The rarely needed state, if the cell has any yet. */
  get cold(): ColdState | undefined {
    return this.#cold;
  }

  ensureCold(): ColdState {
    return this.#cold ??= new ColdState();
  }

  toJSON(): { id: string } {
    return { id: this.id };
  }

  // The phases.

  /** Enters `starting`. The mailbox takes events, and keeps them until `markRunning`. */
  open(context: AnyContext): void {
    this.#phase = "starting";
    this.#context = context;
    this.#paused = true;
    this.mailbox.open();
  }

  /** Has an executor run the events of this start. */
  adoptExecutor(executor: Executor): void {
    this.ensureCold().executor = executor;
  }

  /** Notes that the behavior's `init` is being called. */
  beginInit(): void {
    this.ensureCold().parkedAt = this.network.timers.now;
  }

  /** Enters `running`, once `init` has ended. */
  markRunning(): void {
    this.#phase = "running";
    this.#invocation = undefined;
    this.resume();
  }

  /** Enters `stopping`. The cell still works off its mailbox. */
  beginStop(): void {
    this.#phase = "stopping";
  }

  /** Begins the last step of `stopping`. */
  beginTerminate(): void {
    const cold = this.ensureCold();
    cold.isTerminating = true;
    cold.parkedAt = this.network.timers.now;
    this.beginStop();
  }

  /** Enters `stopped`, and lets go of all that belonged to this start. */
  markStopped(): void {
    this.#phase = "stopped";
    this.#invocation?.signal.abort();
    this.#invocation = undefined;
    this.#context = undefined;
    this.#cold?.endStart();
  }

  /** Calls `listener` once, when this start has stopped. Returns a function that takes that back. */
  onStopped(listener: () => void): () => void {
    return this.ensureCold().onStopped(listener);
  }

  /** Calls `listener` once, when the cell next becomes quiet. */
  onQuiet(listener: () => void): void {
    this.ensureCold().quietListener = listener;
  }

  /** Gives the cell no work until `resume`. */
  pause(): void {
    this.#paused = true;
  }

  resume(): void {
    this.#paused = this.#cold?.hold !== undefined && this.executor === undefined;
    if (this.#state === State.Held) this.#enqueue();
  }

  /** Notes that the network has freed the cell's id. */
  markUnregistered(): void {
    this.#registered = false;
  }

  /** Adds the cell's counts to `totals` and sets them to zero, so that nothing is counted twice. */
  moveCountsTo(totals: { accepted: number; processed: number }): void {
    totals.accepted += this.mailbox.takeAccepted();
    totals.processed += this.#processed;
    this.#processed = 0;
  }

  /** Takes the behavior that was made for a restart. */
  replaceBehavior(behavior: AnyBehavior): void {
    this.#behavior = behavior;
  }

  /** Takes settings that became known after the start. */
  reconfigure(settings: CellSettings): void {
    this.#settings = settings;
    this.mailbox.resize();
  }

  /** Makes the scope in which the behavior was made the cell's own. */
  adoptScope(scope: Scope.Closeable): void {
    this.ensureCold().scope = scope;
  }

  /** Has `isCalling` answered from now on. That costs one async context for each turn. */
  trackCalls(): void {
    this.#tracksCalls = true;
  }

  /** Runs code outside a turn as one of the cell's own calls, and in no caller's async context. */
  runAsCall<A>(call: () => A): A {
    return runWithoutAsyncContext(() => callingCell.run(this, call));
  }

  // Scheduling.

  /** Adds the cell to the run queue if it is idle. */
  wake(): void {
    if (this.#state !== State.Idle) return;
    this.dispatcher.retain();
    this.#enqueue();
  }

  /** Works until the cell has nothing to do, has to wait, or has had its share. */
  turn(): void {
    if (this.#tracksCalls) callingCell.run(this, RunningCell.#workOn, this);
    else this.#work();
  }

  /** Ends the wait for room. `by` is the mailbox that has room, and whose waiters move on after this cell's turn. */
  unblock(by?: Mailbox): void {
    if (this.#state !== State.Blocked) return;
    this.#block!.node.remove();
    this.#block = undefined;
    this.#wokenBy = by;
    this.#enqueue();
  }

  /** Has `task` called before the next event, and with `urgent` before the other tasks too. */
  addSystemTask(task: SystemTask, urgent = false): void {
    this.#ensureSystemQueue().add(task, urgent);
    this.wake();
  }

  /** Has `task` called after the events that are in the mailbox now, and before any that come later. */
  addDueTimer(task: SystemTask): void {
    const { executor } = this;
    if (executor !== undefined) return executor.addCall(task, undefined);
    this.#ensureSystemQueue().addAt(this.mailbox.enqueued, task);
    this.wake();
  }

  /** Makes dead letters of the events in the mailbox and of those that are offloaded, and drops the system tasks. */
  discardWork(reason: unknown): void {
    const { mailbox } = this;
    if (this.#cold?.offloadedCount) this.#cold.offloaded.forEach((offloaded) => offloaded.lost(reason));
    for (let left = mailbox.events.size; left > 0; left--) this.leaveUndone(mailbox.take(), reason);
    this.executor?.discard(reason);
    this.#cold?.schedules?.discard(reason);
    this.#systemQueue = undefined;
    this.unblock();
    if (this.#state === State.Held) this.#enqueue();
  }

  /** Gives up the current call and all waiting work. A Promise cannot be stopped, but its outcome no longer counts. */
  abandonWork(reason: unknown): void {
    const cold = this.ensureCold();
    const { fiber } = cold;
    const invocation = this.#invocation;
    if (this.#state === State.Parked) {
      cold.fiber = undefined;
      cold.workListener = undefined;
      const event = this.#endCall({ error: reason });
      if (event !== undefined) this.leaveUndone(event, reason);
      this.#enqueue();
    }
    cold.executor?.abandon(reason);
    this.discardWork(reason);
    invocation?.signal.abort(reason);
    if (fiber && cold.scope) Fiber.runIn(fiber, cold.scope).interruptUnsafe();
  }

  // The current call, and what becomes of events.

  /** Takes the current event out of the call. The caller answers for its count, and then calls `checkQuiet`. */
  takeEvent(): Envelope {
    const event = this.#slot.event!;
    this.#slot.event = undefined;
    return event;
  }

  /** Handles an event that did not come through the mailbox. Only a system task calls this, and returns the result. */
  processNow(event: Envelope): unknown {
    this.mailbox.countBypass();
    return this.#process(event, this.#slot);
  }

  /** Answers a request that every cell answers by itself. Returns whether it was one. */
  answerStandard(request: Envelope): boolean {
    if (request.topic === Topics.ping) request.respond(Topics.pong);
    else if (request.topic === Topics.status) request.respond(this.network.hooks.snapshot(this));
    else return false;
    return true;
  }

  /** Takes the current span out of the call. The caller ends it. */
  takeSpan(): Tracer.Span | undefined {
    const span = this.#span;
    this.#span = undefined;
    return span;
  }

  /** Gives the current call a span that was opened elsewhere. */
  adoptSpan(span: Tracer.Span): void {
    this.#span = span;
  }

  /** Notes the invocation for `soleAttempt`. */
  adoptSoleAttempt(invocation: Invocation): void {
    soleAttempts.set(this, invocation);
  }

  ensureInvocation(): Invocation {
    return this.#invocation ??= new Invocation(this);
  }

  countProcessed(event: Envelope): void {
    this.#processed++;
    event.acknowledger?.handled(this);
  }

  countTimerCall(): void {
    this.ensureCold().timerCalls++;
  }

  countTimerFailure(): void {
    this.ensureCold().timerFailures++;
  }

  /** Makes an event a dead letter. */
  deadLetter(event: Envelope, reason: unknown, details?: LetterDetails): void {
    this.ensureCold().deadLetters++;
    this.network.deadLetters.add(this.id, event, reason, details);
    event.acknowledger?.lost(this, reason);
  }

  /** Makes a dead letter of an event that the cell's end has cut off. One line in the log counts all of those. */
  leaveUndone(event: Envelope, reason: unknown, attempts?: number): void {
    this.ensureCold().undone++;
    this.deadLetter(event, reason, { attempts, isQuiet: true });
  }

  /** Ends the current call as a failure. Its event, if it has one, becomes a dead letter. */
  abort(reason: unknown): void {
    const event = this.#endCall({ error: reason });
    if (event !== undefined) this.deadLetter(event, reason);
  }

  /** Tells the listener of `onQuiet`, if the cell is quiet. */
  checkQuiet(): void {
    const cold = this.#cold;
    if (cold?.quietListener === undefined || !this.isQuiet) return;
    const listener = cold.quietListener;
    cold.quietListener = undefined;
    listener();
  }

  static #workOn(cell: RunningCell): void {
    cell.#work();
  }

  #work(): void {
    const { dispatcher, mailbox } = this;
    this.#slot = { event: undefined };
    for (let served = 0;;) {
      if (mailbox.events.size === 0 && this.#systemQueue === undefined) {
        this.#becomeIdle();
      } else if (this.#paused) {
        this.#state = State.Held;
      } else if (served === TURN || dispatcher.sliceExpired) {
        dispatcher.append(this);
      } else if (dispatcher.fullMailboxes === 0 || !this.#blockIfBackedUp(served > 0)) {
        served += this.#serve(TURN - served);
        if (this.#state === State.Queued) continue;
      }
      break;
    }
    const wokenBy = this.#wokenBy;
    if (wokenBy === undefined) return;
    this.#wokenBy = undefined;
    wokenBy.admit();
  }

  #enqueue(): void {
    this.#state = State.Queued;
    this.dispatcher.append(this);
  }

  #becomeIdle(): void {
    this.#state = State.Idle;
    this.#slot = EMPTY_SLOT;
    this.dispatcher.release();
    if (this.#cold !== undefined) this.checkQuiet();
  }

  #blockIfBackedUp(hasWorked: boolean): boolean {
    const full = findBlockingMailbox(this);
    if (full === undefined) return false;
    if (hasWorked) {
      // It goes round once more, and so waits behind those who have had no turn yet.
      this.dispatcher.append(this);
    } else {
      this.#state = State.Blocked;
      this.#block = { on: full.cell, node: full.addWaiter(this) };
    }
    return true;
  }

  /** Calls the behavior for a system task, or for a run of up to `most` events. Returns how many calls it has made. */
  #serve(most: number): number {
    const { dispatcher, mailbox } = this;
    const slot = this.#slot;
    let calls = 1;
    try {
      const task = this.#systemQueue === undefined ? undefined : this.#takeTask(this.#systemQueue);
      let result: unknown;
      if (task !== undefined) {
        result = task();
      } else {
        // Within a run, all that is left to do for an event is to count it. The last one ends as any call does.
        for (let event = mailbox.take();; event = mailbox.events.shift()) {
          result = this.#process(event, slot);
          if (calls === most || (result !== undefined && isPending(result))) break;
          if (!this.#mayRunOn() || !this.#leavesNothing(slot) || !dispatcher.chargeIfCovered(this)) break;
          this.#processed++;
          calls++;
        }
      }
      if (result !== undefined && isPending(result)) this.#follow(result);
      else this.#succeed();
    } catch (error) {
      this.#fail(error);
    }
    dispatcher.charge(this);
    return calls;
  }

  /** Whether another event is next, and taking it frees no room that anybody waits for. */
  #mayRunOn(): boolean {
    const { mailbox } = this;
    return mailbox.events.size > 0 && !mailbox.hasWaiters && this.dispatcher.fullMailboxes === 0 &&
      this.#systemQueue === undefined && this.#paused === false;
  }

  /** Whether the call that has returned still has its event, has nobody to tell, and has nothing to clear away. */
  #leavesNothing({ event }: Slot): boolean {
    return event !== undefined && event.hasNoMetadata && this.#invocation === undefined && this.#span === undefined;
  }

  #process(event: Envelope, slot: Slot): unknown {
    slot.event = event;
    if (!event.hasNoMetadata) {
      if (this.#receive(event)) return undefined;
      if (this.#span !== undefined) return this.#processInSpan(event);
    }
    return this.#behavior.process(event, this.#context!);
  }

  /** It stands apart from `#process`, so that an untraced event does not pay for the closure. */
  #processInSpan(event: Envelope): unknown {
    return runInSpan(this.#span, () => this.#behavior.process(event, this.#context!));
  }

  /** Opens an event's span, and answers the standard requests. Returns whether it has answered. */
  #receive(event: Envelope): boolean {
    if (event.span !== undefined) this.#span = openSpan(this, event);
    return event.isRequest && this.answerStandard(event);
  }

  #ensureSystemQueue(): SystemQueue {
    return this.#systemQueue ??= new SystemQueue();
  }

  #takeTask(queue: SystemQueue): SystemTask | undefined {
    const task = queue.take(this.mailbox.dequeued);
    if (queue.isEmpty) this.#systemQueue = undefined;
    return task;
  }

  /** Sees a Promise or an Effect to its end, and parks the cell if that takes time. */
  #follow(work: PendingWork): void {
    const cold = this.ensureCold();
    cold.workListener ??= this.#makeWorkListener(cold);
    const followed = followWork(work, cold.workListener);
    if (followed === undefined || !Exit.isExit(followed)) {
      cold.fiber = followed;
      cold.parkedAt = this.dispatcher.sliceTime;
      this.#state = State.Parked;
    } else if (followed._tag === "Success") {
      this.#succeedWith(followed.value);
    } else {
      this.#fail(Cause.squash(followed.cause));
    }
  }

  #makeWorkListener(cold: ColdState): WorkListener {
    const listener: WorkListener = {
      services: () => invocationServices(this),
      value: (value) => {
        if (cold.workListener !== listener) return;
        this.#succeedWith(value);
        this.#unpark(cold);
      },
      error: (error) => {
        if (cold.workListener !== listener) return;
        this.#fail(error);
        this.#unpark(cold);
      },
    };
    return listener;
  }

  #unpark(cold: ColdState): void {
    cold.fiber = undefined;
    this.#enqueue();
    this.dispatcher.runQueued();
  }

  #succeedWith(result: unknown): void {
    if (isUnrun(result)) warnOfUnrun(this, this.#slot.event === undefined ? "A timer" : "process", result);
    this.#succeed();
  }

  #succeed(): void {
    const event = this.#endCall(undefined);
    if (event !== undefined) this.countProcessed(event);
  }

  #fail(reason: unknown): void {
    if (reason instanceof RetryAfter && this.#slot.event !== undefined) {
      return this.network.hooks.postpone(this, this.#endCall({ error: reason })!, reason.due);
    }
    if (this.#slot.event === undefined) {
      this.countTimerFailure();
      this.network.log.warn(() => `Cell "${this.id}" failed between events`, reason);
    }
    this.abort(reason);
    this.network.hooks.onFailure(this, reason);
  }

  /** Clears what belongs to the current call, and returns its event. */
  #endCall(failure: Failure | undefined): Envelope | undefined {
    const event = this.#slot.event;
    this.#slot.event = undefined;
    this.#invocation = undefined;
    if (this.#span !== undefined) closeSpan(this, this.takeSpan(), failure);
    return event;
  }
}

/** Returns the scope of a cell's present start. */
export function cellScope(cell: RunningCell): Scope.Closeable {
  return cell.ensureCold().scope ??= Scope.makeUnsafe();
}

/** Returns the services for what a cell runs in the background: its starter's, with its own scope and no span. */
export function cellServices(cell: RunningCell): Context.Context<never> {
  return cell.ensureCold().services ??= Context.omit(Tracer.ParentSpan)(cell.callerServices).pipe(
    Context.add(Scope.Scope, cellScope(cell)),
    Context.add(Inside, cell.network.environment),
    Context.add(CurrentInvocation, undefined),
  );
}

/** Returns the services for an Effect that belongs to the current call, and so holds the cell up. */
export function invocationServices(cell: RunningCell): Context.Context<never> {
  const services = Context.add(cellServices(cell), CurrentInvocation, cell.ensureInvocation());
  return cell.span === undefined ? services : Context.add(services, Tracer.ParentSpan, cell.span);
}

/** Opens the span in which a cell handles a traced event. */
export function openSpan(cell: RunningCell, event: Envelope): Tracer.Span | undefined {
  return startSpan(cellServices(cell), cell.network.id, cell.id, event);
}

/** Ends a span that `openSpan` returned. */
export function closeSpan(cell: RunningCell, span: Tracer.Span | undefined, failure: Failure | undefined): void {
  if (span !== undefined) endSpan(cell.network, span, failure ? Exit.fail(failure.error) : Exit.void);
}

/** Logs a warning if the Promise or the Effect of a hook has yielded an Effect, which nobody will run. */
export function warnOfUnrun(cell: RunningCell, hook: string, result: unknown): void {
  if (isUnrun(result)) warnIfUnrun(cell.callerServices, `${hook} of cell "${cell.id}"`, result);
}
