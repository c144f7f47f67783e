import type * as Duration from "effect/Duration";
import { periodOption } from "../../loop/internal.ts";
import type { BehaviorFactory } from "../api/behavior.ts";
import type { AnyTopics } from "../api/protocol.ts";
import { Latest } from "./latest.ts";
import { type AnyContext, type Controls, stateful } from "./base/implementation.ts";

/**
 * Passes on at most one event in each interval: the first at once, and then the newest when the interval is over.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Behaviors } from "@tidewell/core/cells";
 * import { testBehavior } from "@tidewell/core/cells/testing";
 *
 * await using cell = await testBehavior(Behaviors.throttle("1 second"));
 * for (const percent of [10, 20, 30]) await cell.emit("progress", percent);
 * await cell.advance("1 second");
 * assert.deepEqual(cell.payloads("progress"), [10, 30]);
 * ```
 */
export function throttle<In = AnyTopics>(interval: Duration.Input): BehaviorFactory<In & Controls, In> {
  const period = periodOption("interval", interval);
  return stateful((alarm) => {
    const latest = new Latest();
    let isOpen = true;
    const pass = (context: AnyContext): void => {
      isOpen = latest.isEmpty;
      if (!isOpen) alarm.set(context, period, () => pass(context));
      latest.release(context);
    };
    return {
      take(event, context) {
        latest.hold(event);
        if (isOpen) pass(context);
      },
      flush: (context) => latest.release(context),
      details: () => latest.details,
    };
  });
}
