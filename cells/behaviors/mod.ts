/**
 * The stock behaviors. Each function checks its options at once, throws `InvalidOption` for a bad one, and returns a
 * factory, so that the cells that are started from it share no state.
 *
 * @module
 */
export * from "./broadcaster.ts";
export * from "./callback.ts";
export type { Action, Key, Match, Reader } from "./callbacks.ts";
export * from "./collector.ts";
export * from "./counter.ts";
export * from "./filter.ts";
export * from "./keyed.ts";
export * from "./mapper.ts";
export * from "./processor.ts";
export * from "./rate_window.ts";
export type { Controls, NoTopics, Question } from "./stock.ts";
export type { Group, Late, TimeOptions } from "./timing.ts";
export * from "./window.ts";
