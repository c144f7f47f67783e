import { isPending } from "../../loop/internal.ts";
import type { BehaviorFactory } from "../api/behavior.ts";
import type { CellEvent } from "../api/event.ts";
import type { AnyTopics } from "../api/protocol.ts";
import { type Match, matchOption } from "./base/callbacks.ts";
import { type AnyContext, builtIn } from "./base/implementation.ts";
import { whenSettled } from "./base/steps.ts";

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
 *
 * @throws {InvalidOption} for a bad option.
 */
export function filter<In = AnyTopics, R = never>(match: Match<In, R>): BehaviorFactory<In, In, R> {
  const test = matchOption("match", match);
  const passLater = (work: unknown, event: CellEvent, context: AnyContext): unknown =>
    whenSettled(work, (passes) => passes ? context.emitEvent(event) : undefined, "The match of a filter");
  const process = (event: CellEvent, context: AnyContext): unknown => {
    const passes = test(event);
    if (isPending(passes)) return passLater(passes, event, context);
    if (passes) context.emitEvent(event);
  };
  return builtIn(() => ({ process }));
}
