import type { BehaviorFactory } from "../api/behavior.ts";
import type { AnyTopics } from "../api/protocol.ts";
import { type Match, matchOption } from "./base/callbacks.ts";
import { andThen } from "./base/steps.ts";
import { builtIn } from "./base/implementation.ts";

/**
 * Passes on the events that match.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Behaviors } from "@tidewell/core/cells";
 * import { testBehavior } from "@tidewell/core/cells/testing";
 *
 * await using cell = await testBehavior(Behaviors.filter((event) => event.payload.total > 1000));
 * await cell.emit("placed", { total: 12 });
 * await cell.emit("placed", { total: 1200 });
 * assert.deepEqual(cell.payloads("placed"), [{ total: 1200 }]);
 * ```
 */
export function filter<In = AnyTopics, R = never>(match: Match<In, R>): BehaviorFactory<In, In, R> {
  const test = matchOption("match", match);
  return builtIn(() => ({
    process: (event, context) => andThen(test(event), (passes) => void (passes && context.emitEvent(event))),
  }));
}
