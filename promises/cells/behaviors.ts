/**
 * The built-in behaviors. Each function checks its options at once, throws `InvalidOption` for a bad one, and returns
 * what `startCell` takes. The cells that are started from it share no state.
 *
 * @module
 */
import { type AnyTopics, Behaviors as Core, type Untyped } from "../../cells/mod.ts";
import { isPromiseLike } from "../../loop/internal.ts";
import type { Awaitable, Duration } from "../base/plain.ts";
import { builtInFactory, coreSource } from "./adapter.ts";
import type { ReadyBehavior } from "./behavior.ts";
import type {
  Action,
  BatchOptions,
  BatchOutput,
  CollectorInput,
  ConfiguratorOptions,
  DebounceOptions,
  FsmOptions,
  FsmOutput,
  FsmState,
  InstanceFactory,
  KeyedOptions,
  LoggerOptions,
  Match,
  RateOutput,
  RateWindowOptions,
  RateWindowOutput,
  Reader,
  TimeOptions,
  WatermarkOptions,
} from "./behavior_types.ts";
import { builtIn, coreCallbacks, coreStates } from "./callbacks.ts";
import { type CellEvent, coreEvent, type EventInput } from "./event.ts";

export type * from "./behavior_types.ts";
export * from "./patterns.ts";
export * from "./windows.ts";
export { workflow } from "./workflow.ts";

/** The questions of built-in behaviors, whose key is their payload. */
type BuiltInQuestion = "collected?" | "counters?" | "aggregate?" | "configuration?" | "evaluation?" | "state?";

/** The core's form of what a mapper returns. */
function coreResults(made: unknown): unknown {
  if (isPromiseLike(made)) return made.then(coreResults);
  return Array.isArray(made) ? made.map(coreEvent) : coreEvent(made);
}

/** Folds events into a state, and emits the state after each. `initial` is plain data, or a function that makes it. */
export function aggregator<In = AnyTopics, State = Untyped>(
  initial: (() => Awaitable<State>) | State,
  fold: (state: State, event: CellEvent<In>) => Awaitable<NoInfer<State>>,
): ReadyBehavior<In & Core.AggregatorInput<State>, Core.AggregatorOutput<State>> {
  return builtInFactory(Core.aggregator(initial, coreCallbacks(fold) as never)); // The signature above has the types.
}

/** Emits events in groups of `size`, or sooner when the first of them has waited long enough. */
export function batch<In = AnyTopics>(
  size: number,
  options?: BatchOptions,
): ReadyBehavior<In & Core.Controls, BatchOutput<In>> {
  return builtIn(Core.batch, size, options);
}

/** Passes every event on to all subscribers. */
export function broadcaster<In = AnyTopics>(): ReadyBehavior<In, In> {
  return builtIn(Core.broadcaster);
}

/** Calls functions for each event, one after another, and emits nothing. */
export function callback<In = AnyTopics>(
  ...actions: ReadonlyArray<Action<In, Core.NoTopics>>
): ReadyBehavior<In, Core.NoTopics> {
  return builtIn(Core.callback, ...actions);
}

/** Keeps the newest events, 1,000 unless told otherwise, and passes each one on. */
export function collector<In = AnyTopics>(size?: number): ReadyBehavior<In & CollectorInput<In>, In> {
  return builtIn(Core.collector, size);
}

/** Acts on each event that matches. */
export function condition<In = AnyTopics, Out = AnyTopics>(
  match: Match<In>,
  action: Action<In, Out>,
): ReadyBehavior<In, Out> {
  return builtIn(Core.condition, match, action);
}

/** Reads a JSON file, checks it and emits it. If the file goes bad later, the last good configuration stays. */
export function configurator<Config = Untyped>(
  path: string | URL,
  options?: ConfiguratorOptions<Config>,
): ReadyBehavior<Core.ConfiguratorInput<Config>, Core.ConfiguratorOutput<Config>> {
  return builtIn(Core.configurator, path, options);
}

/** Acts on the event that completes a count. */
export function countdown<In = AnyTopics, Out = AnyTopics>(
  count: number,
  action: Action<In, Out>,
  options?: Core.CountdownOptions,
): ReadyBehavior<In & Core.Controls, Out> {
  return builtIn(Core.countdown, count, action, options);
}

/** Counts each event under the key or keys that a function returns, or else under its topic. */
export function counter<In = AnyTopics>(
  keys?: Reader<In, Core.Key | ReadonlyArray<Core.Key> | undefined | null>,
  options?: Core.CounterOptions,
): ReadyBehavior<In & Core.CounterInput, Core.CounterOutput> {
  return builtIn(Core.counter, keys, options);
}

/** Passes on the last event of a run, once no other has come for a while. */
export function debounce<In = AnyTopics>(
  quiet: Duration,
  options?: DebounceOptions,
): ReadyBehavior<In & Core.Controls, In> {
  return builtIn(Core.debounce, quiet, options);
}

/** Emits the count, minimum, maximum, mean and median of all numbers so far. By default a payload is the number. */
export function evaluator<In = AnyTopics>(
  value?: Reader<In, number>,
  options?: Core.EvaluatorOptions,
): ReadyBehavior<In & Core.EvaluatorInput, Core.EvaluatorOutput> {
  return builtIn(Core.evaluator, value, options);
}

/** Passes on the events that match. */
export function filter<In = AnyTopics>(match: Match<In>): ReadyBehavior<In, In> {
  return builtIn(Core.filter, match);
}

/** Runs a state machine. */
export function fsm<In = AnyTopics, State extends string = string, Out = AnyTopics>(
  initial: NoInfer<State>,
  states: { readonly [Name in State]: FsmState<NoInfer<In>, NoInfer<State>, NoInfer<Out>> },
  options?: FsmOptions<NoInfer<State>>,
): ReadyBehavior<In & Core.FsmInput<State>, Out & FsmOutput<In, State>> {
  return builtInFactory(Core.fsm(initial, coreStates(states) as never, options as never)); // As in `aggregator`.
}

/** Runs one instance of a behavior for each key, all in one cell. An instance ends when it has been idle for a while. */
export function keyed<In = AnyTopics, Out = AnyTopics, WithKey extends boolean = false, Read = In>(
  // `Read` is `In` as far as that is known before `behavior`. Naming `In` here would settle it too early.
  key: Reader<NoInfer<Omit<Read, keyof Core.Controls | BuiltInQuestion>>, Core.Key>,
  behavior: InstanceFactory<In, Out>,
  options?: KeyedOptions<WithKey>,
): ReadyBehavior<In & Core.Controls, WithKey extends true ? Core.WithKeys<Out> : Out> {
  return builtInFactory(Core.keyed(coreCallbacks(key) as never, coreSource(behavior) as never, options)); // As in `aggregator`.
}

/** Logs each event on one line, and passes it on. */
export function logger<In = AnyTopics>(options?: LoggerOptions<In>): ReadyBehavior<In, In> {
  return builtIn(Core.logger, options);
}

/** Emits what a function makes of each event: a `{ topic, payload }`, a list of them, or nothing. */
export function mapper<In = AnyTopics, Out = AnyTopics>(
  map: Reader<In, NoInfer<EventInput<Out> | ReadonlyArray<EventInput<Out>> | undefined | null>>,
): ReadyBehavior<In, Out> {
  return builtIn(Core.mapper, typeof map === "function" ? (event: CellEvent<In>) => coreResults(map(event)) : map);
}

/** Emits the count, minimum, maximum, mean and median of the newest `size` numbers. */
export function movingEvaluator<In = AnyTopics>(
  size: number,
  value?: Reader<In, number>,
): ReadyBehavior<In & Core.EvaluatorInput, Core.EvaluatorOutput> {
  return builtIn(Core.movingEvaluator, size, value);
}

/** Acts on the first event, and on the first after each `reset!`. */
export function once<In = AnyTopics, Out = AnyTopics>(action: Action<In, Out>): ReadyBehavior<In & Core.Controls, Out> {
  return builtIn(Core.once, action);
}

/** Makes a behavior of one function, which can emit and answer. */
export function processor<In = AnyTopics, Out = AnyTopics>(action: Action<In, Out>): ReadyBehavior<In, Out> {
  return builtIn(Core.processor, action);
}

/** Emits the time between each match and the one before it. By default every event matches. */
export function rate<In = AnyTopics>(
  match?: Match<In>,
  options?: TimeOptions<In> & Pick<WatermarkOptions, "maxAhead">,
): ReadyBehavior<In & Core.Controls, RateOutput<In>> {
  return builtIn(Core.rate, match, options);
}

/** Emits `burst` as soon as `count` matches lie within a duration. */
export function rateWindow<In = AnyTopics>(
  match: Match<In>,
  options: RateWindowOptions<In>,
): ReadyBehavior<In & Core.Controls, RateWindowOutput<In>> {
  return builtIn(Core.rateWindow, match, options);
}

/** Sends each event to one subscriber, and takes them in turn. */
export function roundRobin<In = AnyTopics>(): ReadyBehavior<In, In> {
  return builtIn(Core.roundRobin);
}

/** Sends each event to the subscribers that a function picks: an id, a list of ids, or nothing. */
export function router<In = AnyTopics>(
  pick: (
    event: CellEvent<In>,
    subscribers: ReadonlyArray<string>,
  ) => Awaitable<string | ReadonlyArray<string> | undefined | null>,
): ReadyBehavior<In, In> {
  return builtIn(Core.router, pick);
}

/** Stores each payload in its event's scene under the topic, raises that flag, and passes the event on. */
export function scene<In = AnyTopics>(): ReadyBehavior<In, In> {
  return builtIn(Core.scene);
}

/** Passes on at most one event in each interval: the first at once, and then the newest when the interval is over. */
export function throttle<In = AnyTopics>(interval: Duration): ReadyBehavior<In & Core.Controls, In> {
  return builtIn(Core.throttle, interval);
}

/** Emits `tick!` at an interval, which `reset!` starts afresh. */
export function ticker(interval: Duration): ReadyBehavior<Core.Controls, Core.TickerOutput> {
  return builtIn(Core.ticker, interval);
}
