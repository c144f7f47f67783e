import type { BehaviorFactory } from "../api/behavior.ts";
import type { AnyTopics } from "../api/protocol.ts";
import type { Action } from "./base/callbacks.ts";
import type { Controls } from "./base/controls.ts";
import { countdown } from "./countdown.ts";

/**
 * Acts on the first event, and on the first after each `reset!`. Only the cell's `retry` repeats an action that fails.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Behaviors } from "@tidewell/core/cells";
 * import { testBehavior } from "@tidewell/core/cells/testing";
 *
 * await using cell = await testBehavior(Behaviors.once((event, { emit }) => emit("winner", event.payload)));
 * for (const name of ["ada", "bob"]) await cell.emit("bid", name);
 * assert.deepEqual(cell.payloads("winner"), ["ada"]);
 * ```
 *
 * @throws {InvalidOption} for a bad option.
 */
export function once<In = AnyTopics, Out = AnyTopics, R = never>(
  action: Action<In, Out, R>,
): BehaviorFactory<In & Controls, Out, R> {
  return countdown<In, Out, R>(1, action);
}
