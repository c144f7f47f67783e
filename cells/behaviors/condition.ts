import type { BehaviorFactory } from "../api/behavior.ts";
import type { AnyTopics } from "../api/protocol.ts";
import { type Action, callbackOption, type Match, matchOption } from "./base/callbacks.ts";
import { andThen } from "./base/steps.ts";
import { builtIn } from "./base/implementation.ts";

/**
 * Acts on each event that matches.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Behaviors } from "@tidewell/core/cells";
 * import { testBehavior } from "@tidewell/core/cells/testing";
 *
 * await using cell = await testBehavior(
 *   Behaviors.condition((event) => event.payload > 90, (event, { emit }) => emit("hot", event.payload)),
 * );
 * for (const degrees of [80, 95]) await cell.emit("reading", degrees);
 * assert.deepEqual(cell.payloads("hot"), [95]);
 * ```
 */
export function condition<In = AnyTopics, Out = AnyTopics, R = never, R2 = never>(
  match: Match<In, R2>,
  action: Action<In, Out, R>,
): BehaviorFactory<In, Out, R | R2> {
  const test = matchOption("match", match);
  const act = callbackOption("action", action);
  return builtIn(() => ({
    process: (event, context) => andThen(test(event), (holds) => holds && act(event, context)),
  }));
}
