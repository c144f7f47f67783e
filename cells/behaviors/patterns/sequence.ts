import type { BehaviorFactory } from "../../api/behavior.ts";
import type { AnyTopics } from "../../api/protocol.ts";
import { type Match, matchesOption } from "../base/callbacks.ts";
import { detecting, type DetectionOptions, type DetectionOutput, searchInOrder } from "./detection.ts";
import type { Controls } from "../base/implementation.ts";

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
 */
export function sequence<In = AnyTopics, R = never>(
  matches: ReadonlyArray<Match<In, R>>,
  options: DetectionOptions = {},
): BehaviorFactory<In & Controls, DetectionOutput<"sequence", In>, R> {
  return detecting("sequence", matchesOption("matches", matches), options, searchInOrder);
}
