import type { BehaviorFactory } from "../../api/behavior.ts";
import type { AnyTopics, Untyped } from "../../api/protocol.ts";
import { type Match, matchOption } from "../base/callbacks.ts";
import type { Controls } from "../base/controls.ts";
import {
  type AnyDetectionOptions,
  detecting,
  type DetectionOptions,
  type DetectionOutput,
  type TimedDetectionOptions,
  type TimedDetectionOutput,
} from "./detection.ts";
import { OrderedSearch } from "./ordered_search.ts";

/** Looks for the pair by the events' own time. */
export function pair<In = AnyTopics, R = never, R2 = never>(
  first: Match<In, R>,
  second: Match<In, R2>,
  options: TimedDetectionOptions<In, R>,
): BehaviorFactory<In & Controls, TimedDetectionOutput<"pair", In>, R | R2>;
/**
 * Emits `pair` when a second match follows a first, and `timeout` when it does not come in time. While it waits, further
 * first matches change nothing. Run it in `keyed` to wait for many at once.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Behaviors } from "@tidewell/core/cells";
 * import { testBehavior } from "@tidewell/core/cells/testing";
 *
 * await using cell = await testBehavior(Behaviors.pair("opened", "closed", { within: "1 minute" }));
 * for (const topic of ["opened", "closed", "opened"]) await cell.emit(topic);
 * await cell.advance("1 minute");
 * assert.deepEqual(cell.emitted.map((event) => event.topic), ["pair", "timeout"]);
 * ```
 *
 * @throws {InvalidOption} for a bad option.
 */
export function pair<In = AnyTopics, R = never, R2 = never>(
  first: Match<In, R>,
  second: Match<In, R2>,
  options?: DetectionOptions,
): BehaviorFactory<In & Controls, DetectionOutput<"pair", In>, R | R2>;
export function pair(
  first: Match<Untyped, unknown>,
  second: Match<Untyped, unknown>,
  options: AnyDetectionOptions = {},
): BehaviorFactory<Untyped, Untyped, unknown> {
  const tests = [matchOption("first", first), matchOption("second", second)];
  return detecting("pair", tests, options, (length) => new OrderedSearch(length, false));
}
