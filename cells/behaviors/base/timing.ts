import type { Duration } from "../../../loop/effect.ts";
import { knownOptions, millisOption, optionalFunction, periodOption } from "../../../loop/internal.ts";
import { InvalidOption } from "../../../loop/mod.ts";
import type { CellEvent } from "../../api/event.ts";
import type { AnyTopics } from "../../api/protocol.ts";
import type { Callback, Reader } from "./callbacks.ts";

/** The option of a behavior that can go by the events' own time. */
export interface TimeOptions<In = AnyTopics, R = never> {
  /**
   * Gives an event's own time, as milliseconds or a `Date`.
   *
   * @default The clock's time when it is processed
   */
  readonly time?: Reader<In, number | Date, R>;
}

/** The options that decide how far the events' own time has moved on. Each needs `time`. */
export interface WatermarkOptions<In = AnyTopics, R = never> {
  /**
   * Sets aside an event that is further than this ahead of the newest time, and emits it as `ahead`.
   *
   * @default An event may be 5 minutes ahead of the clock, or `lateness` if that is more
   */
  readonly maxAhead?: Duration.Input;
  /**
   * The names of the sources of events. Time follows the slowest one that is not idle.
   *
   * @default All events come from one source
   */
  readonly sources?: ReadonlyArray<string>;
  /**
   * Gives the name of an event's source, which is one of `sources`.
   *
   * @default The event's topic
   */
  readonly source?: Reader<In, string, R>;
}

/** Events that belong together. Times are in milliseconds. */
export interface Group<In = AnyTopics> {
  /** When the group begins. */
  readonly start: number;
  /** When it ends. */
  readonly end: number;
  /** Its events. Requests among them can still be answered. */
  readonly events: ReadonlyArray<CellEvent<In>>;
}

/** An event that came too late to count. */
export interface Late<In = AnyTopics> {
  /** The event. */
  readonly event: CellEvent<In>;
  /** Its own time. */
  readonly time: number;
  /** How many milliseconds that is behind the newest time seen. */
  readonly behind: number;
}

/** An event whose time is too far in the future to be believed. */
export interface Ahead<In = AnyTopics> {
  /** The event. */
  readonly event: CellEvent<In>;
  /** Its own time. */
  readonly time: number;
  /** How many milliseconds that is ahead of the clock, or with `maxAhead` of the newest time, if there is one. */
  readonly ahead: number;
}

/** What a behavior emits about events whose own time does not fit. */
export interface WatermarkOutput<In = AnyTopics> {
  /** An event that came too late to count. */
  readonly late: Late<In>;
  /** An event that was set aside, since its time is too far in the future. */
  readonly ahead: Ahead<In>;
}

/** The options about time, read and checked. Durations are in milliseconds, and `Infinity` stands for none. */
export interface TimeSettings {
  readonly timeOf: Callback | undefined;
  readonly lateness: number;
  readonly idle: number;
  readonly maxAhead: number;
  readonly sources: ReadonlyArray<string> | undefined;
  readonly sourceOf: Callback | undefined;
}

interface GivenTimeOptions {
  readonly time?: unknown;
  readonly lateness?: Duration.Input;
  readonly idle?: Duration.Input;
  readonly maxAhead?: Duration.Input;
  readonly sources?: ReadonlyArray<string>;
  readonly source?: unknown;
}

/** The names of the options that only make sense beside `time`. */
export const EVENT_TIME_OPTIONS = ["lateness", "idle", "maxAhead", "sources", "source"] as const;

/** Reads the options about time. By the clock nothing is late, so `lateness` is then zero whatever its default. */
export function timeSettings(options: GivenTimeOptions, defaultLateness = 0): TimeSettings {
  // `optionalFunction` is the check for both casts.
  const timeOf = optionalFunction("time", options.time as Callback | undefined);
  const sourceOf = optionalFunction("source", options.source as Callback | undefined);
  const needless = timeOf === undefined && EVENT_TIME_OPTIONS.find((name) => options[name] !== undefined);
  if (needless) throw new InvalidOption(needless, "left out unless time is given", options[needless]);

  const lateness = millisOption("lateness", options.lateness, timeOf ? defaultLateness : 0);
  if (lateness === Infinity) throw new InvalidOption("lateness", "a finite duration", options.lateness);
  const idle = optionalPeriod("idle", options.idle);
  const maxAhead = optionalPeriod("maxAhead", options.maxAhead);
  if (sourceOf === undefined && options.sources === undefined) {
    return { timeOf, lateness, idle, maxAhead, sources: undefined, sourceOf };
  }
  const sources = sourcesOption(options.sources);
  return { timeOf, lateness, idle, maxAhead, sources, sourceOf: sourceOf ?? ((event: CellEvent) => event.topic) };
}

function sourcesOption(input: ReadonlyArray<string> | undefined): ReadonlyArray<string> {
  if (Array.isArray(input) && input.length > 0 && input.every((name) => typeof name === "string")) {
    return [...new Set(input)];
  }
  throw new InvalidOption("sources", "a list of one or more names", input);
}

/** Reads a duration that may be left out, and then is `Infinity`. */
export function optionalPeriod(option: string, input: Duration.Input | undefined): number {
  return input === undefined ? Infinity : periodOption(option, input);
}

/** Reads options that have `within` alone. Without it there is no limit. */
export function withinOption(options: { readonly within?: Duration.Input }): number {
  knownOptions(options, ["within"]);
  return optionalPeriod("within", options.within);
}
