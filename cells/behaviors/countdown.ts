import { countOption, flagOption, knownOptions } from "../../loop/internal.ts";
import type { BehaviorFactory } from "../api/behavior.ts";
import type { AnyTopics } from "../api/protocol.ts";
import { type Action, callbackOption } from "./base/callbacks.ts";
import { type Controls, stateful } from "./base/implementation.ts";

/** The options of `countdown`. */
export interface CountdownOptions {
  /** Starts again each time it has acted. Otherwise only `reset!` does that. */
  readonly repeat?: boolean;
}

/**
 * Acts on the event that completes a count. An action that fails is not tried again.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Behaviors } from "@tidewell/core/cells";
 * import { testBehavior } from "@tidewell/core/cells/testing";
 *
 * await using cell = await testBehavior(Behaviors.countdown(2, (event, { emit }) => emit("complete", event.payload)));
 * for (const part of ["a", "b", "c"]) await cell.emit("part", part);
 * assert.deepEqual(cell.payloads("complete"), ["b"]);
 * ```
 */
export function countdown<In = AnyTopics, Out = AnyTopics, R = never>(
  count: number,
  action: Action<In, Out, R>,
  options: CountdownOptions = {},
): BehaviorFactory<In & Controls, Out, R> {
  const from = countOption("count", count);
  const act = callbackOption("action", action);
  knownOptions(options, ["repeat"]);
  const repeat = flagOption("repeat", options.repeat);
  return stateful(() => {
    let left = from;
    return {
      take(event, context) {
        if (left === 0 || --left > 0) return;
        if (repeat) left = from;
        return act(event, context);
      },
      details: () => ({ left }),
    };
  });
}
