import type { BehaviorFactory } from "../api/behavior.ts";
import type { AnyTopics } from "../api/protocol.ts";
import { type Action, callbackOption } from "./base/callbacks.ts";
import { builtIn } from "./base/implementation.ts";

/**
 * Makes a behavior of one function, which can emit and answer.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Behaviors } from "@tidewell/core/cells";
 * import { testBehavior } from "@tidewell/core/cells/testing";
 *
 * await using cell = await testBehavior(Behaviors.processor((event, { emit }) => emit("doubled", event.payload * 2)));
 * await cell.emit("number", 21);
 * assert.deepEqual(cell.payloads("doubled"), [42]);
 * ```
 *
 * @throws {InvalidOption} for a bad option.
 */
export function processor<In = AnyTopics, Out = AnyTopics, R = never>(
  action: Action<In, Out, R>,
): BehaviorFactory<In, Out, R> {
  const process = callbackOption("action", action);
  return builtIn(() => ({ process }));
}
