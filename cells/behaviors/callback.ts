import type { BehaviorFactory } from "../api/behavior.ts";
import type { AnyTopics } from "../api/protocol.ts";
import { type Action, callbackOption } from "./base/callbacks.ts";
import type { NoTopics } from "./base/controls.ts";
import { builtIn } from "./base/implementation.ts";
import { inTurn } from "./base/steps.ts";

/**
 * Calls functions for each event, one after another, and emits nothing. One that fails keeps the rest from the event.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Behaviors } from "@tidewell/core/cells";
 * import { testBehavior } from "@tidewell/core/cells/testing";
 *
 * const seen: string[] = [];
 * await using cell = await testBehavior(Behaviors.callback((event) => seen.push(event.topic)));
 * await cell.emit("placed");
 * assert.deepEqual(seen, ["placed"]);
 * ```
 *
 * @throws {InvalidOption} for a bad option.
 */
export function callback<In = AnyTopics, R = never>(
  ...actions: ReadonlyArray<Action<In, NoTopics, R>>
): BehaviorFactory<In, NoTopics, R> {
  const [first, ...more] = actions;
  const calls = [first, ...more].map((action, index) => callbackOption(`actions[${index}]`, action));
  if (calls.length === 1) return builtIn(() => ({ process: calls[0] }));
  return builtIn(() => ({
    process: (event, context) => inTurn(calls, (call) => call(event, context), "An action of callback"),
  }));
}
