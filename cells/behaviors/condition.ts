import { isPending } from "../../loop/internal.ts";
import type { BehaviorFactory } from "../api/behavior.ts";
import type { CellEvent } from "../api/event.ts";
import type { AnyTopics } from "../api/protocol.ts";
import { type Action, callbackOption, type Match, matchOption } from "./base/callbacks.ts";
import { type AnyContext, builtIn } from "./base/implementation.ts";
import { whenSettled } from "./base/steps.ts";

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
 *
 * @throws {InvalidOption} for a bad option.
 */
export function condition<In = AnyTopics, Out = AnyTopics, R = never, R2 = never>(
  match: Match<In, R2>,
  action: Action<In, Out, R>,
): BehaviorFactory<In, Out, R | R2> {
  const test = matchOption("match", match);
  const act = callbackOption("action", action);
  const actLater = (work: unknown, event: CellEvent, context: AnyContext): unknown =>
    whenSettled(work, (holds) => holds ? act(event, context) : undefined, "The match of a condition");
  const process = (event: CellEvent, context: AnyContext): unknown => {
    const holds = test(event);
    if (isPending(holds)) return actLater(holds, event, context);
    if (holds) return act(event, context);
  };
  return builtIn(() => ({ process }));
}
