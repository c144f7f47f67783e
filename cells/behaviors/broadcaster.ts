import type { BehaviorFactory } from "../api/behavior.ts";
import type { AnyTopics } from "../api/protocol.ts";
import { builtIn } from "./base/implementation.ts";

/**
 * Passes every event on to all subscribers.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Behaviors } from "@tidewell/core/cells";
 * import { testBehavior } from "@tidewell/core/cells/testing";
 *
 * await using cell = await testBehavior(Behaviors.broadcaster());
 * await cell.emit("news", "low tide");
 * assert.deepEqual(cell.emitted, [{ topic: "news", payload: "low tide" }]);
 * ```
 */
export function broadcaster<In = AnyTopics>(): BehaviorFactory<In, In> {
  return builtIn(() => ({ process: (event, context) => context.emitEvent(event) }));
}
