import type { Duration, Layer } from "../../loop/effect.ts";
import type { Run } from "../../loop/mod.ts";
import type { Scene } from "../../scene/mod.ts";
import type { DeadLetter } from "../api/dead_letter.ts";
import type { CellOptions, CellRequestOptions, Environment } from "../api/environment.ts";
import type { CellEvent, DeliveryOptions, EventInput } from "../api/event.ts";
import type { AnyTopics, Cell, PayloadArguments, PayloadOf, ReplyOf, TopicOf } from "../api/protocol.ts";
import type { CellSnapshot } from "../api/snapshot.ts";
import type { StandardReplies } from "../api/topics.ts";

/** The options of `testBehavior`: those of the cell, and these. */
export interface TestCellOptions<In = AnyTopics, R = never> extends CellOptions<In, R> {
  /** The cell's id. The default is `"cell"`. */
  readonly id?: string;
  /** The ids of the subscribers that record what it emits. The default is one, `"subscriber"`. */
  readonly subscribers?: ReadonlyArray<string>;
  /** The time at which the clock starts. The default is zero. */
  readonly now?: number | Date;
  /**
   * How long a call waits, in real time, for a behavior that is at work. In a cell with a `timeout`, an attempt that
   * takes longer counts as hung, and waits for the clock. The default is 5 seconds.
   */
  readonly patience?: Duration.Input;
  /** Provides the services that the behavior needs. */
  readonly layer?: Layer.Layer<R, unknown>;
}

/** An emitted event as a plain object, which any deep comparison can read. It has `scene` only if the event had one. */
export type Emitted<Out = AnyTopics> = {
  [Topic in TopicOf<Out>]: { readonly topic: Topic; readonly payload: PayloadOf<Out, Topic>; readonly scene?: Scene };
}[TopicOf<Out>];

/**
 * One behavior in an environment of its own, on `TestClock`. Each call resolves when the behavior has done all that it
 * can do without the clock moving, and rejects with the environment's own errors.
 */
export interface TestCell<In = AnyTopics, Out = AnyTopics, R = never> extends AsyncDisposable {
  /** What the first subscriber has got since the start, or since the last `take`. */
  readonly emitted: Array<Emitted<Out>>;
  /** The payloads among `emitted` that have this topic. */
  payloads<Topic extends TopicOf<Out>>(topic: Topic): Array<PayloadOf<Out, Topic>>;
  /** Gives `emitted`, and forgets what the subscribers have got. */
  take(): Array<Emitted<Out>>;
  /** The events themselves that a subscriber has got, by default the first. Requests among them can be answered. */
  received(subscriber?: string): Array<CellEvent<Out>>;
  /** The events that were accepted and not processed, with the reasons. */
  readonly deadLetters: ReadonlyArray<DeadLetter>;
  /** What was written to Effect's logger, each line as `Level: message`. */
  readonly logs: ReadonlyArray<string>;
  /** The cell's status and counts, and its behavior's `details`. */
  readonly snapshot: CellSnapshot;
  /** The clock's time in milliseconds. */
  readonly now: number;

  /** Gives the behavior an event. */
  emit<Topic extends TopicOf<In>>(
    topic: Topic,
    ...rest: PayloadArguments<PayloadOf<In, Topic>, DeliveryOptions>
  ): Promise<void>;
  /** Gives it events in order. */
  emitAll(events: Iterable<EventInput<In>> | AsyncIterable<EventInput<In>>): Promise<void>;
  /** Asks it, and moves the clock for as long as there is no answer: a request that gets none times out at once. */
  request<Topic extends TopicOf<In> | keyof StandardReplies, Reply = ReplyOf<In, Topic>>(
    topic: Topic,
    ...rest: PayloadArguments<PayloadOf<In, Topic>, CellRequestOptions<Reply>>
  ): Promise<NoInfer<Reply>>;
  /** Moves the clock, and lets the behavior finish its work at each timer on the way. */
  advance(duration: Duration.Input): Promise<void>;
  /** Stops the environment, moving the clock if need be. It rejects if the cell has failed for good. */
  stop(): Promise<void>;

  /** The environment, for cells that the behavior sends to. */
  readonly environment: Environment;
  /** The cell's handle in it. */
  readonly handle: Cell<In, Out>;
  /** Runs an Effect on the same clock, in a scope that ends with the test. It does not move the clock. */
  readonly run: Run<R>;
}
