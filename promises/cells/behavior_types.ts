// The types of the namespace `Behaviors`. Those with callbacks, durations or events differ from the core's.
import type { TopicOf } from "../../cells/internal.ts";
import type { AnyTopics, Behaviors as Core, TopicEvent, Untyped } from "../../cells/mod.ts";
import type { StandardSchema } from "../../httpx/mod.ts";
import type { Awaitable, Plain } from "../base/plain.ts";
import type { BehaviorSource, CellContext } from "./behavior.ts";
import type { CellEvent, SceneHandle } from "./event.ts";

/** Reads an `A` from an event. */
export type Reader<In, A> = (event: CellEvent<In>) => Awaitable<A>;

/** Picks out events: a topic, or a test. */
export type Match<In = AnyTopics> = NoInfer<TopicOf<In>> | Reader<In, boolean>;

/** Does something about an event, and may emit the topics `Out`. */
export type Action<In = AnyTopics, Out = AnyTopics> = (event: CellEvent<In>, context: CellContext<Out>) => unknown;

/** An event inside a payload. It can be emitted again as it is. `fromEffect(event.scene)` returns its whole scene. */
export interface HeldEvent<Topic extends string = string, Payload = Untyped, Reply = unknown>
  extends Omit<TopicEvent<Topic, Payload, Reply>, "scene"> {
  /** The scene that it belongs to. */
  readonly scene: SceneHandle | undefined;
}

/** Topics or a payload of a built-in behavior, with each event in them as a `HeldEvent`. */
export type Holding<T> = T extends TopicEvent<infer Topic, infer Payload, infer Reply>
  ? HeldEvent<Topic, Payload, Reply>
  : T extends object ? { [K in keyof T]: Holding<T[K]> }
  : T;

/** Events that belong together. Times are in milliseconds. */
export type Group<In = AnyTopics> = Holding<Core.Group<In>>;
/** An event that came too late to count. */
export type Late<In = AnyTopics> = Holding<Core.Late<In>>;
/** An event whose time is too far in the future to be believed. */
export type Ahead<In = AnyTopics> = Holding<Core.Ahead<In>>;
/** What a behavior emits about events whose own time does not fit. */
export type WatermarkOutput<In = AnyTopics> = Holding<Core.WatermarkOutput<In>>;
/** The events from the first one's arrival at `start`, until the batch was emitted at `end`. */
export type Batch<In = AnyTopics> = Holding<Core.Batch<In>>;
/** What `batch` emits. */
export type BatchOutput<In = AnyTopics> = Holding<Core.BatchOutput<In>>;
/** What a collector takes, beside the events that it keeps. */
export type CollectorInput<In = AnyTopics> = Holding<Core.CollectorInput<In>>;
/** What a state machine emits, beside what its transitions do. */
export type FsmOutput<In = AnyTopics, State = string> = Holding<Core.FsmOutput<In, State>>;
/** What `rate` emits. */
export type RateOutput<In = AnyTopics> = Holding<Core.RateOutput<In>>;
/** What `rateWindow` emits. */
export type RateWindowOutput<In = AnyTopics> = Holding<Core.RateWindowOutput<In>>;

/** The options of `batch`. */
export interface BatchOptions extends Plain<Core.BatchOptions> {}
/** The options of `debounce`. */
export interface DebounceOptions extends Plain<Core.DebounceOptions> {}

/** The option of a behavior that can go by the events' own time. */
export interface TimeOptions<In = AnyTopics> {
  /** Reads an event's own time. The default is the clock's time when the event is handled. */
  readonly time?: Reader<In, number | Date>;
}

/** The options that decide how far the events' own time has moved on. Each needs `time`. */
export interface WatermarkOptions<In = AnyTopics> extends Plain<Omit<Core.WatermarkOptions, "source">> {
  /** Returns the name of an event's source, which is one of `sources`. The default is its topic. */
  readonly source?: Reader<In, string>;
}

/** The options of `rateWindow`. */
export interface RateWindowOptions<In = AnyTopics>
  extends Plain<Omit<Core.RateWindowOptions, "time">>, TimeOptions<In> {}

/** The options of `logger`. */
export interface LoggerOptions<In = AnyTopics> extends Plain<Omit<Core.LoggerOptions, "format">> {
  /** Returns the text for an event. */
  readonly format?: Reader<In, string>;
}

/** The options of `configurator`. */
export interface ConfiguratorOptions<Config = Untyped>
  extends Plain<Omit<Core.ConfiguratorOptions, "schema" | "check">> {
  /** Checks the file's value. Its output is the configuration. */
  readonly schema?: StandardSchema<Config>;
  /** Refuses a configuration by throwing or by returning `false`. */
  readonly check?: (configuration: Config) => Awaitable<boolean | void>;
}

/** The options of `keyed`. */
export interface KeyedOptions<WithKey extends boolean = boolean> extends Plain<Omit<Core.KeyedOptions, "withKey">> {
  /** Emits each payload as `{ key, value }`, so that subscribers can tell the instances apart. */
  readonly withKey?: WithKey;
}

/** Makes the behavior for a key. A built-in behavior is such a function, and the function may also return one. */
export type InstanceFactory<In = AnyTopics, Out = AnyTopics> = (
  key: string,
) => BehaviorSource<In, Out> | ReturnType<Extract<BehaviorSource<In, Out>, () => unknown>>;

/** Handles an event, and returns the next state, or nothing to stay. */
export type Transition<In, State, Out> = (event: CellEvent<In>, context: CellContext<Out>) => Awaitable<State | void>;

/** One state: the next state or a transition for each topic, one transition for all topics, or `null` for an end. */
export type FsmState<In = AnyTopics, State = string, Out = AnyTopics> =
  | (string extends keyof In ? { readonly [topic: string]: State | Transition<In, State, Out> }
    : { readonly [Topic in TopicOf<In>]?: State | Transition<Pick<In, Topic>, State, Out> })
  | Transition<In, State, Out>
  | null;

/** The options of `fsm`. */
export interface FsmOptions<State extends string = string> {
  /** States that are left for another when the machine has been in them for a while. */
  readonly timeouts?: {
    readonly [From in State]?: Plain<NonNullable<NonNullable<Core.FsmOptions<State>["timeouts"]>[From]>>;
  };
}

/** What an aggregator takes, beside the events that it folds. */
export type AggregatorInput<State> = Core.AggregatorInput<State>;
/** What an aggregator emits. */
export type AggregatorOutput<State> = Core.AggregatorOutput<State>;
/** What a configurator takes. */
export type ConfiguratorInput<Config = Untyped> = Core.ConfiguratorInput<Config>;
/** What a configurator emits. */
export type ConfiguratorOutput<Config = Untyped> = Core.ConfiguratorOutput<Config>;
/** What every built-in behavior with state takes, beside its own topics. */
export type Controls = Core.Controls;
/** The options of `countdown`. */
export type CountdownOptions = Core.CountdownOptions;
/** What a counter takes, beside the events that it counts. */
export type CounterInput = Core.CounterInput;
/** The options of `counter`. */
export type CounterOptions = Core.CounterOptions;
/** What a counter emits. */
export type CounterOutput = Core.CounterOutput;
/** What is known about some numbers. */
export type Evaluation = Core.Evaluation;
/** What an evaluator takes, beside the events that it evaluates. */
export type EvaluatorInput = Core.EvaluatorInput;
/** The options of `evaluator`. */
export type EvaluatorOptions = Core.EvaluatorOptions;
/** What an evaluator emits. */
export type EvaluatorOutput = Core.EvaluatorOutput;
/** What a state machine takes, beside the topics of its states. */
export type FsmInput<State = string> = Core.FsmInput<State>;
/** What a behavior keeps things apart by. A number is the same key as its text. */
export type Key = Core.Key;
/** The output of a behavior that emits nothing. */
export type NoTopics = Core.NoTopics;
/** A question to a built-in behavior. Inside `keyed`, its payload is the key. */
export type Question<Reply> = Core.Question<Reply>;
/** What a ticker emits. */
export type TickerOutput = Core.TickerOutput;
/** The topics `Out`, with the instance's key beside each payload. */
export type WithKeys<Out> = Core.WithKeys<Out>;
