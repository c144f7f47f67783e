import * as Cause from "effect/Cause";
import type * as Context from "effect/Context";
import * as Effect from "effect/Effect";
import type * as Exit from "effect/Exit";
import type * as Tracer from "effect/Tracer";
import { fork, isPromiseLike, LinkedQueue, type QueueNode } from "../../loop/internal.ts";
import { findObstacle, type Job } from "./backpressure.ts";
import type { RunningCellContext } from "../messaging/cell_context.ts";
import { type Dispatcher, FULL_WEIGHT } from "./dispatcher.ts";
import type { Envelope } from "../api/event.ts";
import { ColdState } from "./cold_state.ts";
import { Subscriptions } from "./subscriptions.ts";
import { Mailbox } from "./mailbox.ts";
import type { Network } from "./network.ts";
import type { AnyTopics, Cell } from "../api/protocol.ts";
import { recover } from "../lifecycle/recovery.ts";
import { jobServices } from "./services.ts";
import type { AnyBehavior, CellSettings } from "../api/settings.ts";
import { cellSnapshot } from "../environment/snapshot.ts";
import { Topics } from "../api/topics.ts";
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

/** The most events in one turn. Longer turns keep one behavior hot in the processor; shorter ones are fairer. */
const TURN = 64;

/**
 * Holds the event that is being handled. Each turn makes a new one: storing a new event in an old object, such as the
 * cell, has to be reported to the collector, and that costs a tenth of a delivery.
 */
const EMPTY_HAND: { event: Envelope | undefined } = { event: undefined };

/** A cell: a mailbox, a behavior, and the loop that feeds one to the other. It is its own handle too. */
export class RunningCell implements Cell {
  declare readonly "~cell": { readonly in: AnyTopics; readonly out: AnyTopics };
  state: number = State.Idle;
  /** The cell behind it in the run queue. */
  next: RunningCell | undefined;
  weight: number = FULL_WEIGHT;
  processed = 0;
  /** Whether it is to be given no work for now: while it starts, or backs off after a failure. */
  paused = false;
  /** The span of the event at hand if it is traced, and the job of its Effects if it has any. */
  span: Tracer.Span | undefined;
  job: Job | undefined;
  /** Calls that go before the next event: timers that are due, and recovery. */
  systemQueue: LinkedQueue<() => unknown> | undefined;
  phase: "starting" | "running" | "stopping" | "stopped" = "stopped";
  /** Whether it holds its id in the network. */
  listed = true;
  /** The context of this start, until the cell has stopped. One from an earlier start reaches nobody. */
  context: RunningCellContext | undefined;
  /** The extras, if there are any yet. */
  cold: ColdState | undefined;
  readonly dispatcher: Dispatcher;
  readonly mailbox: Mailbox = new Mailbox(this);
  readonly subscriptions: Subscriptions = new Subscriptions(this);
  #block: { readonly on: RunningCell; readonly place: QueueNode<unknown> } | undefined;
  #wokenBy: Mailbox | undefined;
  #hand = EMPTY_HAND;

  constructor(
    readonly network: Network,
    readonly id: string,
    /** What `startCell` was given, to make the behavior again on a restart. */
    readonly source: unknown,
    public behavior: AnyBehavior,
    public settings: CellSettings,
    /** The services of the caller of `startCell`. */
    readonly given: Context.Context<never>,
  ) {
    this.dispatcher = network.dispatcher;
  }

  /** The event that is being handled. */
  get current(): Envelope | undefined {
    return this.#hand.event;
  }

  set current(event: Envelope | undefined) {
    this.#hand.event = event;
  }

  get extras(): ColdState {
    return this.cold ??= new ColdState();
  }

  /** The cell in whose mailbox it waits for room. */
  get blockedOn(): RunningCell | undefined {
    return this.#block?.on;
  }

  /** Whether its last step, `terminate` and the closing of its scope, is under way. */
  get ending(): boolean {
    return this.cold?.ending === true;
  }

  get hasOpenRequests(): boolean {
    return this.cold !== undefined && this.cold.requests.size > 0;
  }

  /** Whether all that it has accepted is dealt with. */
  get isQuiet(): boolean {
    return this.state === State.Idle && (this.cold === undefined || this.cold.offloaded.size === 0);
  }

  /** Makes sure that it will get a turn. */
  wake(): void {
    if (this.state !== State.Idle) return;
    this.dispatcher.busy++;
    this.enqueue();
  }

  enqueue(): void {
    this.state = State.Queued;
    this.dispatcher.append(this);
  }

  /** Works until it has nothing to do, has to wait, or has had its share. */
  turn(): void {
    const { dispatcher, mailbox } = this;
    this.#hand = { event: undefined };
    for (let served = 0;; served++) {
      if (mailbox.events.size === 0 && this.systemQueue === undefined) {
        this.#rest();
      } else if (this.paused) {
        this.state = State.Held;
      } else if (served === TURN || dispatcher.sliceExpired) {
        dispatcher.append(this);
      } else if (dispatcher.fullMailboxes === 0 || !this.#heldBack(served > 0)) {
        this.#step();
        dispatcher.charge(this);
        if (this.state === State.Queued) continue;
      }
      break;
    }
    const wokenBy = this.#wokenBy;
    if (wokenBy === undefined) return;
    this.#wokenBy = undefined;
    wokenBy.admit();
  }

  /** Ends its wait for room. `by` is the mailbox that has room, and whose line moves on after this cell's turn. */
  unblock(by?: Mailbox): void {
    if (this.state !== State.Blocked) return;
    this.#block!.place.remove();
    this.#block = undefined;
    this.#wokenBy = by;
    this.enqueue();
  }

  unpause(): void {
    this.paused = false;
    if (this.state === State.Held) this.enqueue();
  }

  /** Has `work` called before the next event. */
  addSystemTask(work: () => unknown, urgent = false): void {
    const earlier = urgent ? this.systemQueue?.toArray() : undefined;
    if (urgent || this.systemQueue === undefined) this.systemQueue = new LinkedQueue();
    for (const chore of [work, ...earlier ?? []]) this.systemQueue.push(chore);
    this.wake();
  }

  /** Counts an event as processed. */
  count(event: Envelope): void {
    this.processed++;
    event.acknowledger?.handled(this);
  }

  /** Makes an event a dead letter. */
  deadLetter(event: Envelope, reason: unknown): void {
    this.extras.deadLetters++;
    this.network.deadLetters.add(this.id, event, reason);
    event.acknowledger?.lost(this, reason);
  }

  /** Ends the call at hand as a failure. Its event, if it has one, becomes a dead letter. */
  abort(reason: unknown): void {
    const event = this.current;
    this.current = this.job = undefined;
    if (this.span !== undefined) endSpan(this, { error: reason });
    if (event !== undefined) this.deadLetter(event, reason);
  }

  toJSON(): { id: string } {
    return { id: this.id };
  }

  #rest(): void {
    this.state = State.Idle;
    this.#hand = EMPTY_HAND;
    this.dispatcher.release();
    this.cold?.onQuiet?.();
  }

  #heldBack(hasWorked: boolean): boolean {
    const obstacle = findObstacle(this);
    if (obstacle === undefined) return false;
    if (hasWorked) {
      // It goes round once more, and so joins the line behind those who have had no turn yet.
      this.dispatcher.append(this);
    } else {
      this.state = State.Blocked;
      this.#block = { on: obstacle.cell, place: obstacle.join(this) };
    }
    return true;
  }

  #step(): void {
    try {
      const result = this.systemQueue === undefined
        ? this.#process(this.mailbox.take())
        : this.#nextSystemTask(this.systemQueue)();
      if (result === undefined) this.#succeed();
      else this.#follow(result);
    } catch (error) {
      this.#fail(error);
    }
  }

  #process(event: Envelope): unknown {
    this.current = event;
    if (!event.hasNoMetadata && this.#receive(event)) return undefined;
    return this.behavior.process(event, this.context!);
  }

  /** Opens an event's span, and answers the standard requests. It tells whether it has answered. */
  #receive(event: Envelope): boolean {
    if (event.span !== undefined) startSpan(this, event);
    if (!event.isRequest) return false;
    if (event.topic === Topics.ping) event.respond(Topics.pong);
    else if (event.topic === Topics.status) event.respond(cellSnapshot(this));
    else return false;
    return true;
  }

  #nextSystemTask(systemQueue: LinkedQueue<() => unknown>): () => unknown {
    const chore = systemQueue.shift()!;
    if (systemQueue.first === undefined) this.systemQueue = undefined;
    return chore;
  }

  /** Sees a behavior's result to its end, and parks the cell if that takes time. */
  #follow(result: unknown): void {
    if (isPromiseLike(result)) {
      const { value, error } = this.extras.onSettled ??= this.#promiseCallbacks();
      // A foreign thenable may call back at once or twice, which a real Promise never does.
      Promise.resolve(result).then(value, error);
      this.state = State.Parked;
    } else if (Effect.isEffect(result)) {
      const fiber = fork(jobServices(this), result);
      const exit = fiber.pollUnsafe();
      if (exit !== undefined) return this.#exit(exit);
      const extras = this.extras;
      extras.fiber = fiber;
      this.state = State.Parked;
      fiber.addObserver((exit) => {
        if (extras.fiber !== fiber) return;
        extras.fiber = undefined;
        this.#exit(exit);
        this.#unpark();
      });
    } else {
      this.#succeed();
    }
  }

  #promiseCallbacks(): NonNullable<ColdState["onSettled"]> {
    const callbacks = {
      value: (): void => {
        if (this.extras.onSettled !== callbacks) return;
        this.#succeed();
        this.#unpark();
      },
      error: (error: unknown): void => {
        if (this.extras.onSettled !== callbacks) return;
        this.#fail(error);
        this.#unpark();
      },
    };
    return callbacks;
  }

  #unpark(): void {
    this.enqueue();
    this.dispatcher.runQueued();
  }

  #exit(exit: Exit.Exit<unknown, unknown>): void {
    if (exit._tag === "Success") this.#succeed();
    else this.#fail(Cause.squash(exit.cause));
  }

  #succeed(): void {
    const event = this.current;
    this.current = this.job = undefined;
    if (this.span !== undefined) endSpan(this, undefined);
    if (event !== undefined) this.count(event);
  }

  #fail(reason: unknown): void {
    if (this.current === undefined) this.network.log.warn(() => `Cell "${this.id}" failed between events`, reason);
    this.abort(reason);
    recover(this, reason);
  }
}
