import type { Duration, Effect, Scope } from "../../loop/effect.ts";
import type { Intensity, Run } from "../../loop/mod.ts";
import type { EmitError, Environment } from "./environment.ts";
import type { CellEvent, EmitOptions, EventInput } from "./event.ts";
import type { AnyTopics, CellRef, InputOf, PayloadArguments, PayloadOf, TopicOf, Untyped } from "./protocol.ts";

/**
 * What a behavior's functions may return: an Effect that needs the services `R`, a Promise, or anything else, which is
 * ignored. It is spelt out because `unknown` would hide an Effect's services from the compiler.
 */
export type BehaviorWork<R = never> =
  | Effect.Effect<unknown, unknown, R | Scope.Scope>
  | (object & { readonly "~effect/Effect"?: never })
  | string
  | number
  | bigint
  | boolean
  | symbol
  | null
  | void;

/** What a cell does. It takes the topics `In`, emits `Out`, and its Effects need the services `R`. */
export interface Behavior<In = AnyTopics, Out = AnyTopics, R = never> {
  /** Runs before the first event. What it acquires or forks ends with the cell. */
  init?(context: CellContext<Out, NoInfer<R>, NoInfer<In>>): BehaviorWork<R>;
  /** Handles one event. Without `concurrency`, the next comes only when this has ended. */
  process(event: CellEvent<In>, context: CellContext<Out, NoInfer<R>, NoInfer<In>>): BehaviorWork<R>;
  /** Runs after `process` or a timer has failed, before the next event. */
  recover?(reason: unknown, context: CellContext<Out, NoInfer<R>, NoInfer<In>>): BehaviorWork<R>;
  /** Runs once at the end. What it emits is delivered. */
  terminate?(context: CellContext<Out, NoInfer<R>, NoInfer<In>>): BehaviorWork<R>;
  /** With a `store`: returns the state to keep, as plain data, or `undefined` for none. It is called after each event. */
  save?(): unknown;
  /** With a `store`: takes back what `save` returned. It runs after `init`, if there is a saved state. */
  restore?(saved: Untyped, version?: Untyped): BehaviorWork<R>;
  /**
   * With a `store`: the version of what `save` returns. `restore` is told the version of what it gets. A key whose state
   * has a later version waits for a process that knows it.
   * @default 1
   */
  readonly version?: number;
  /**
   * With a `store`: says that `process` does nothing but change the state and use its context, and always in the same way.
   * A large state is then saved only now and then, and the events since are given to `process` again to restore it.
   * @default false
   */
  readonly pure?: boolean;
  /** A few plain facts for the cell's snapshot, and so for `status?` and the inspector. */
  details?(): Readonly<Record<string, unknown>>;
  /** The default for the cell's option of this name. */
  readonly capacity?: number;
  /** The default for the cell's option of this name. */
  readonly emitTimeout?: Duration.Input;
  /** The default for the cell's option of this name. */
  readonly intensity?: Intensity;
  /** It exists for the compiler alone. */
  readonly "~behavior"?: { readonly in: In; readonly out: Out };
}

/** Makes a behavior for each start of a cell, which is how a behavior gets state of its own. */
export type BehaviorFactory<In = AnyTopics, Out = AnyTopics, R = never> = () => Behavior<In, Out, R>;

/** What a cell is started from: a behavior, or a function whose work gives one. */
export type BehaviorSource<In = AnyTopics, Out = AnyTopics, R = never> =
  | Behavior<In, Out, R>
  | (() => Behavior<In, Out, R> | PromiseLike<Behavior<In, Out, R>> | Effect.Effect<Behavior<In, Out, R>, unknown, R>);

/** A timer of a cell. */
export interface CellTimer {
  /** Prevents every further call. */
  cancel(): void;
}

/** The options of `schedule`. */
export interface ScheduleOptions extends EmitOptions {
  /** Names the event for `cancel`. A second event with the same id and key replaces the first. */
  readonly id?: string | undefined;
}

/** How a behavior reaches the network. Its members can be destructured. `In` is what it can schedule for itself. */
export interface CellContext<Out = AnyTopics, R = never, In = AnyTopics> {
  /** The cell's id. */
  readonly id: string;
  /** The environment that the cell runs in. */
  readonly environment: Environment;
  /** The ids of the cell's subscribers, in the order in which they subscribed. */
  readonly subscribers: ReadonlyArray<string>;
  /** The time on Effect's `Clock`, in milliseconds. */
  readonly now: number;
  /** Aborts when this call is given up: its `timeout` has passed, or a stop has run out of time. */
  readonly signal: AbortSignal;
  /** Which attempt at the current event this is. The first is 1. */
  readonly attempt: number;
  /** Emits to all subscribers, and never waits. It throws `MailboxFull` at 100,000 events past a mailbox's capacity. */
  emit<Topic extends TopicOf<Out>>(topic: Topic, ...rest: PayloadArguments<PayloadOf<Out, Topic>, EmitOptions>): void;
  /** Emits an event as it is. A request that is passed on can be answered further down. */
  emitEvent(event: EventInput<Out>): void;
  /** Emits once every subscriber has room: the form for a behavior that makes many events out of one. */
  emitWait<Topic extends TopicOf<Out>>(
    topic: Topic,
    ...rest: PayloadArguments<PayloadOf<Out, Topic>, EmitOptions>
  ): Effect.Effect<void, EmitError>;
  /** Sends to one cell, a subscriber or not, and never waits. It throws `InvalidId` for an unknown id. */
  send<Ref extends CellRef, Topic extends TopicOf<InputOf<Ref>>>(
    cell: Ref,
    topic: Topic,
    ...rest: PayloadArguments<PayloadOf<InputOf<Ref>, Topic>, EmitOptions>
  ): void;
  /** Sends an event to one cell as it is. */
  sendEvent<Ref extends CellRef>(cell: Ref, event: EventInput<InputOf<Ref>>): void;
  /**
   * Sends an event to this cell after a delay or at a date, under the current key. It is data, so a store can keep it.
   * @throws {MailboxFull} If the cell has 100,000 scheduled events in memory.
   */
  schedule<Topic extends TopicOf<In>>(
    when: Duration.Input | Date,
    topic: Topic,
    ...rest: PayloadArguments<PayloadOf<In, Topic>, ScheduleOptions>
  ): void;
  /** Takes back the event that was scheduled with this id under the current key, unless it has begun to run. */
  cancel(id: string): void;
  /** Calls `work` once after a delay, behind the events accepted by then. A failure is recovered as in `process`. */
  after(delay: Duration.Input, work: () => BehaviorWork<R>): CellTimer;
  /** Calls `work` at an interval. Calls that a busy cell has missed are skipped. */
  every(interval: Duration.Input, work: () => BehaviorWork<R>): CellTimer;
  /** Runs an Effect in the cell's scope. */
  readonly run: Run<R>;
}
