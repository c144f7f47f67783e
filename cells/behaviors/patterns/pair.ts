import type { BehaviorFactory } from "../../api/behavior.ts";
import type { AnyTopics } from "../../api/protocol.ts";
import { type Match, matchOption } from "../base/callbacks.ts";
import { detecting, type DetectionOptions, type DetectionOutput, searchInOrder } from "./detection.ts";
import type { Controls } from "../base/implementation.ts";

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
 */
export function pair<In = AnyTopics, R = never, R2 = never>(
  first: Match<In, R>,
  second: Match<In, R2>,
  options: DetectionOptions = {},
): BehaviorFactory<In & Controls, DetectionOutput<"pair", In>, R | R2> {
  return detecting("pair", [matchOption("first", first), matchOption("second", second)], options, searchInOrder);
}
