import type { BehaviorFactory } from "../api/behavior.ts";
import type { AnyTopics } from "../api/protocol.ts";
import { builtIn } from "./base/implementation.ts";
import { seal, unseal } from "./base/saved.ts";

/**
 * Sends each event to one subscriber, and takes them in turn.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Behaviors } from "@tidewell/core/cells";
 * import { testBehavior } from "@tidewell/core/cells/testing";
 *
 * await using cell = await testBehavior(Behaviors.roundRobin(), { subscribers: ["a", "b"] });
 * for (const job of [1, 2, 3]) await cell.emit("job", job);
 * assert.deepEqual(cell.received("a").map((event) => event.payload), [1, 3]);
 * ```
 */
export function roundRobin<In = AnyTopics>(): BehaviorFactory<In, In> {
  return builtIn(() => {
    let next = 0;
    return {
      process(event, context) {
        const { subscribers } = context;
        if (next >= subscribers.length) next = 0;
        if (subscribers.length === 0) return;
        const subscriber = subscribers[next];
        next++;
        context.sendEvent(subscriber, event);
      },
      save: () => next === 0 ? undefined : seal("roundRobin", next),
      restore(saved) {
        next = unseal("roundRobin", saved);
      },
    };
  });
}
