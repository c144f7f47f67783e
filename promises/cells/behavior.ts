import type { InputOf, PayloadArguments, PayloadOf, TopicOf } from "../../cells/internal.ts";
import type * as Core from "../../cells/mod.ts";
import type { Awaitable, Duration, Plain, Promised, WaitOptions } from "../base/plain.ts";
import type { Environment } from "./environment.ts";
import type { CellEvent, EmitOptions, EventInput, ScheduleOptions } from "./event.ts";

/** The members of a behavior that the cell calls with an event or a context. */
export type Hook = "init" | "process" | "recover" | "terminate";

/** What a cell does. It takes the topics `In`, and emits `Out`. If a hook returns a Promise, the cell waits for it. */
export interface Behavior<In = Core.AnyTopics, Out = Core.AnyTopics>
  extends Plain<Omit<Core.Behavior<In, Out>, Hook | "restore">> {
  /** Runs before the first event. */
  init?(context: CellContext<Out, NoInfer<In>>): unknown;
  /** Handles one event. If it throws, the event has failed. */
  process(event: CellEvent<In>, context: CellContext<Out, NoInfer<In>>): unknown;
  /** Runs after `process` or a timer has failed, before the next event. */
  recover?(reason: unknown, context: CellContext<Out, NoInfer<In>>): unknown;
  /** Runs once at the end. What it emits is delivered. */
  terminate?(context: CellContext<Out, NoInfer<In>>): unknown;
  /** With a `store`: takes back what `save` returned. It runs after `init`, if there is a saved state. */
  restore?(saved: Core.Untyped, version?: Core.Untyped): unknown;
}

/** Makes a behavior for each start of a cell, which is how a behavior gets state of its own. */
export type BehaviorFactory<In = Core.AnyTopics, Out = Core.AnyTopics> = () => Behavior<In, Out>;

/** A behavior that is ready to start: one from `Behaviors`, `Workers`, a NATS connection or `fromEffect`. */
export type ReadyBehavior<In = Core.AnyTopics, Out = Core.AnyTopics> = () => {
  /** It exists for the compiler alone. */
  readonly "~behavior"?: { readonly in: In; readonly out: Out };
};

/** What a cell is started from: a behavior, or a function that makes one. */
export type BehaviorSource<In = Core.AnyTopics, Out = Core.AnyTopics> =
  | Behavior<In, Out>
  | (() => Awaitable<Behavior<In, Out>> | ReturnType<ReadyBehavior<In, Out>>);

/** How a behavior reaches the network. Its members can be destructured. `In` is what it can schedule for itself. */
export interface CellContext<Out = Core.AnyTopics, In = Core.AnyTopics>
  extends Promised<Omit<Core.CellContext<Out>, keyof Written<Out, In> | "run">>, Written<Out, In> {}

interface Written<Out, In> {
  /** The environment that the cell runs in. */
  readonly environment: Environment;
  /** Emits to all subscribers, and never waits. It throws `MailboxFull` at 100,000 events past a mailbox's capacity. */
  emit<Topic extends TopicOf<Out>>(topic: Topic, ...rest: PayloadArguments<PayloadOf<Out, Topic>, EmitOptions>): void;
  /** Emits an event as it is. A request that is passed on can be answered further down. */
  emitEvent(event: EventInput<Out>): void;
  /** Emits once every subscriber has room. Use it when one event produces many. */
  emitWait<Topic extends TopicOf<Out>>(
    topic: Topic,
    ...rest: PayloadArguments<PayloadOf<Out, Topic>, EmitOptions & WaitOptions>
  ): Promise<void>;
  /** Sends to one cell, a subscriber or not, and never waits. It throws `InvalidId` for an unknown id. */
  send<Ref extends Core.CellRef, Topic extends TopicOf<InputOf<Ref>>>(
    cell: Ref,
    topic: Topic,
    ...rest: PayloadArguments<PayloadOf<InputOf<Ref>, Topic>, EmitOptions>
  ): void;
  /** Sends an event to one cell as it is. */
  sendEvent<Ref extends Core.CellRef>(cell: Ref, event: EventInput<InputOf<Ref>>): void;
  /**
   * Sends an event to this cell after a delay or at a date, under the current key. It is data, so a store can keep it.
   * @throws {MailboxFull} If the cell has 100,000 scheduled events in memory.
   */
  schedule<Topic extends TopicOf<In>>(
    when: Duration | Date,
    topic: Topic,
    ...rest: PayloadArguments<PayloadOf<In, Topic>, ScheduleOptions>
  ): void;
  /** Calls `work` once after a delay, between two events. Its failure is recovered like that of `process`. */
  after(delay: Duration, work: () => unknown): Core.CellTimer;
  /** Calls `work` at an interval. Calls that a busy cell has missed are skipped. */
  every(interval: Duration, work: () => unknown): Core.CellTimer;
}
