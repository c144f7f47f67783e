import type { BehaviorFactory } from "../../api/behavior.ts";
import type { AnyTopics, Untyped } from "../../api/protocol.ts";
import { type Match, matchesOption } from "../base/callbacks.ts";
import type { Controls } from "../base/controls.ts";
import {
  type AnyDetectionOptions,
  detecting,
  type DetectionOptions,
  type DetectionOutput,
  type TimedDetectionOptions,
  type TimedDetectionOutput,
} from "./detection.ts";
import { UnorderedSearch } from "./unordered_search.ts";

/** Looks for the combo by the events' own time. */
export function combo<In = AnyTopics, R = never>(
  matches: ReadonlyArray<Match<In, R>>,
  options: TimedDetectionOptions<In, R>,
): BehaviorFactory<In & Controls, TimedDetectionOutput<"combo", In>, R>;
/**
 * Emits `combo` when each match has an event of its own, in whatever order they came, and `timeout` when that does not
 * happen in time. The events are given in the order of the matches.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Behaviors } from "@tidewell/core/cells";
 * import { testBehavior } from "@tidewell/core/cells/testing";
 *
 * await using cell = await testBehavior(Behaviors.combo(["paid", "packed"], { within: "1 day" }));
 * for (const topic of ["packed", "paid"]) await cell.emit(topic);
 * assert.deepEqual(cell.payloads("combo")[0].events.map((event) => event.topic), ["paid", "packed"]);
 * ```
 *
 * @throws {InvalidOption} for a bad option.
 */
export function combo<In = AnyTopics, R = never>(
  matches: ReadonlyArray<Match<In, R>>,
  options?: DetectionOptions,
): BehaviorFactory<In & Controls, DetectionOutput<"combo", In>, R>;
export function combo(
  matches: ReadonlyArray<Match<Untyped, unknown>>,
  options: AnyDetectionOptions = {},
): BehaviorFactory<Untyped, Untyped, unknown> {
  const tests = matchesOption("matches", matches);
  return detecting("combo", tests, options, (length, keepsSpares) => new UnorderedSearch(length, keepsSpares));
}
