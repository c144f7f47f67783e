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
import { OrderedSearch } from "./ordered_search.ts";

/** Looks for the sequence by the events' own time. */
export function sequence<In = AnyTopics, R = never>(
  matches: ReadonlyArray<Match<In, R>>,
  options: TimedDetectionOptions<In, R>,
): BehaviorFactory<In & Controls, TimedDetectionOutput<"sequence", In>, R>;
/**
 * Emits `sequence` when the matches have come in this order, whatever came between them, and `timeout` when they do not
 * in time.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Behaviors } from "@tidewell/core/cells";
 * import { testBehavior } from "@tidewell/core/cells/testing";
 *
 * await using cell = await testBehavior(Behaviors.sequence(["login", "export", "delete"]));
 * for (const topic of ["export", "login", "view", "export", "delete"]) await cell.emit(topic);
 * assert.deepEqual(cell.payloads("sequence")[0].events.map((event) => event.topic), ["login", "export", "delete"]);
 * ```
 *
 * @throws {InvalidOption} for a bad option.
 */
export function sequence<In = AnyTopics, R = never>(
  matches: ReadonlyArray<Match<In, R>>,
  options?: DetectionOptions,
): BehaviorFactory<In & Controls, DetectionOutput<"sequence", In>, R>;
export function sequence(
  matches: ReadonlyArray<Match<Untyped, unknown>>,
  options: AnyDetectionOptions = {},
): BehaviorFactory<Untyped, Untyped, unknown> {
  const tests = matchesOption("matches", matches);
  return detecting("sequence", tests, options, (length, keepsSpares) => new OrderedSearch(length, keepsSpares));
}
