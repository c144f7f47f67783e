// The built-in behaviors that look for a pattern of events.
import { type AnyTopics, Behaviors as Core } from "../../cells/mod.ts";
import type { Plain } from "../base/plain.ts";
import type { ReadyBehavior } from "./behavior.ts";
import type { Holding, Match, Reader, WatermarkOptions } from "./behavior_types.ts";
import { builtIn } from "./callbacks.ts";

/** The options of `pair`, `sequence` and `combo`. */
export interface DetectionOptions extends Plain<Core.DetectionOptions> {}

/** The options of a pattern that goes by the events' own time. */
export interface TimedDetectionOptions<In = AnyTopics>
  extends Plain<Omit<Core.TimedDetectionOptions, "time" | keyof WatermarkOptions>>, WatermarkOptions<In> {
  /** Reads an event's own time. Every event moves time on, also one that is no match. */
  readonly time: Reader<In, number | Date>;
}

/** What `pair`, `sequence` and `combo` emit: the pattern, under its own name, or what they had so far. */
export type DetectionOutput<Name extends string, In = AnyTopics> = Holding<Core.DetectionOutput<Name, In>>;
/** What they emit when they go by the events' own time. */
export type TimedDetectionOutput<Name extends string, In = AnyTopics> = Holding<Core.TimedDetectionOutput<Name, In>>;

/** Looks for a `combo` by the events' own time. */
export function combo<In = AnyTopics>(
  matches: ReadonlyArray<Match<In>>,
  options: TimedDetectionOptions<In>,
): ReadyBehavior<In & Core.Controls, TimedDetectionOutput<"combo", In>>;
/** Emits `combo` when each match has an event of its own, in any order, and `timeout` if that takes too long. */
export function combo<In = AnyTopics>(
  matches: ReadonlyArray<Match<In>>,
  options?: DetectionOptions,
): ReadyBehavior<In & Core.Controls, DetectionOutput<"combo", In>>;
export function combo(...parts: unknown[]): ReadyBehavior {
  return builtIn(Core.combo, ...parts);
}

/** Looks for a `pair` by the events' own time. */
export function pair<In = AnyTopics>(
  first: Match<In>,
  second: Match<In>,
  options: TimedDetectionOptions<In>,
): ReadyBehavior<In & Core.Controls, TimedDetectionOutput<"pair", In>>;
/** Emits `pair` when a second match follows a first, and `timeout` when it does not come in time. */
export function pair<In = AnyTopics>(
  first: Match<In>,
  second: Match<In>,
  options?: DetectionOptions,
): ReadyBehavior<In & Core.Controls, DetectionOutput<"pair", In>>;
export function pair(...parts: unknown[]): ReadyBehavior {
  return builtIn(Core.pair, ...parts);
}

/** Looks for a `sequence` by the events' own time. */
export function sequence<In = AnyTopics>(
  matches: ReadonlyArray<Match<In>>,
  options: TimedDetectionOptions<In>,
): ReadyBehavior<In & Core.Controls, TimedDetectionOutput<"sequence", In>>;
/** Emits `sequence` when the matches have come in this order, and `timeout` when they do not in time. */
export function sequence<In = AnyTopics>(
  matches: ReadonlyArray<Match<In>>,
  options?: DetectionOptions,
): ReadyBehavior<In & Core.Controls, DetectionOutput<"sequence", In>>;
export function sequence(...parts: unknown[]): ReadyBehavior {
  return builtIn(Core.sequence, ...parts);
}
