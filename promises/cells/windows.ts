// The built-in behaviors that group events by time.
import { type AnyTopics, Behaviors as Core, type Untyped } from "../../cells/mod.ts";
import type { Awaitable, Duration, Plain } from "../base/plain.ts";
import type { ReadyBehavior } from "./behavior.ts";
import type { Holding, Match, Reader, TimeOptions, WatermarkOptions, WatermarkOutput } from "./behavior_types.ts";
import { builtIn } from "./callbacks.ts";
import type { CellEvent } from "./event.ts";

/** The options of `window`. */
export interface WindowOptions<In = AnyTopics> extends Plain<Omit<Core.WindowOptions, "time">>, TimeOptions<In> {}

/** The options of `window`, with keys and with control of the events' own time. */
export interface KeyedWindowOptions<In = AnyTopics> extends WindowOptions<In>, WatermarkOptions<In> {
  /** Keeps the windows of each key apart. All keys share one time, so a silent key's window closes with the others. */
  readonly key?: Reader<In, Core.Key>;
}

/** The options of a `window` that holds values and no events. */
export interface FoldedWindowOptions<In = AnyTopics, Value = Untyped> extends KeyedWindowOptions<In> {
  /** Turns the events of each window into one value as they come. */
  readonly fold: Fold<In, Value>;
}

/** How the events of a window become one value. */
export interface Fold<In = AnyTopics, Value = Untyped> {
  /** The value of an empty window: plain data, or a function that makes it. */
  readonly initial: (() => Awaitable<Value>) | Value;
  /** Returns the value with one more event in it. */
  readonly add: (value: Value, event: CellEvent<In>) => Awaitable<NoInfer<Value>>;
  /** Returns the value of two sessions that an event out of order has joined. */
  readonly merge?: (earlier: Value, later: Value) => Awaitable<NoInfer<Value>>;
}

/** The events from `start` until just before `end`. */
export type ClosedWindow<In = AnyTopics> = Holding<Core.ClosedWindow<In>>;
/** The value of the events from `start` until just before `end`. */
export type FoldedWindow<Value = Untyped, K = string | undefined> = Core.FoldedWindow<Value, K>;
/** What `window` emits. */
export type WindowOutput<In = AnyTopics> = Holding<Core.WindowOutput<In>>;
/** What `window` emits with `key`, `maxAhead` or `sources`. */
export type KeyedWindowOutput<In = AnyTopics, K = string | undefined> = Holding<Core.KeyedWindowOutput<In, K>>;

/** What `window` emits with `fold`. */
export interface FoldedWindowOutput<In = AnyTopics, Value = Untyped, K = string | undefined>
  extends WatermarkOutput<In> {
  /** A window that has had at least one event. */
  readonly window: FoldedWindow<Value, K>;
}

/** Folds the events of each key into one value for each window. */
export function window<In = AnyTopics, Value = Untyped>(
  size: Duration,
  options: FoldedWindowOptions<In, Value> & { readonly key: unknown },
): ReadyBehavior<In & Core.Controls, FoldedWindowOutput<In, Value, string>>;
/** Folds the events of each window into one value. */
export function window<In = AnyTopics, Value = Untyped>(
  size: Duration,
  options: FoldedWindowOptions<In, Value>,
): ReadyBehavior<In & Core.Controls, FoldedWindowOutput<In, Value>>;
/** Groups the events of each key into windows. */
export function window<In = AnyTopics>(
  size: Duration,
  options: KeyedWindowOptions<In> & { readonly key: unknown },
): ReadyBehavior<In & Core.Controls, KeyedWindowOutput<In, string>>;
/** Groups events into windows, with control of their own time. */
export function window<In = AnyTopics>(
  size: Duration,
  options: KeyedWindowOptions<In> & ({ readonly maxAhead: unknown } | { readonly sources: unknown }),
): ReadyBehavior<In & Core.Controls, KeyedWindowOutput<In>>;
/** Emits the events of each span of time as one `window`: tumbling, sliding, or by sessions. */
export function window<In = AnyTopics>(
  size: Duration,
  options?: WindowOptions<In>,
): ReadyBehavior<In & Core.Controls, WindowOutput<In>>;
export function window(...parts: unknown[]): ReadyBehavior {
  return builtIn(Core.window, ...parts);
}

/** The options of `join`. */
export interface JoinOptions<In = AnyTopics>
  extends
    Plain<Omit<Core.JoinOptions, "key" | "time" | keyof WatermarkOptions>>,
    TimeOptions<In>,
    WatermarkOptions<In> {
  /** Returns the key that the two events of a pair have in common. */
  readonly key: Reader<In, Core.Key>;
}

/** Two events of one key that lie close enough in time. */
export type Joined<In = AnyTopics> = Holding<Core.Joined<In>>;
/** An event that found no partner. */
export type Unmatched<In = AnyTopics> = Holding<Core.Unmatched<In>>;
/** What `join` emits. */
export type JoinOutput<In = AnyTopics> = Holding<Core.JoinOutput<In>>;

/** Emits `joined` for a left and a right event that share a key and lie close in time, and `unmatched` for the rest. */
export function join<In = AnyTopics>(
  left: Match<In>,
  right: Match<In>,
  options: JoinOptions<In>,
): ReadyBehavior<In & Core.Controls, JoinOutput<In>> {
  return builtIn(Core.join, left, right, options);
}
