import { InvalidOption, type Work } from "../../loop/mod.ts";
import type { BehaviorFactory } from "../api/behavior.ts";
import type { CellEvent } from "../api/event.ts";
import type { AnyTopics } from "../api/protocol.ts";
import { callbackOption } from "./base/callbacks.ts";
import { andThen } from "./base/steps.ts";
import { builtIn } from "./base/implementation.ts";

/**
 * Sends each event to the subscribers that a function picks: an id, a list of ids, or nothing. If it picks a cell that
 * is no subscriber, the event goes to nobody and becomes a dead letter.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Behaviors } from "@tidewell/core/cells";
 * import { testBehavior } from "@tidewell/core/cells/testing";
 *
 * const byRegion = Behaviors.router((event) => event.payload.region);
 * await using cell = await testBehavior(byRegion, { subscribers: ["north", "south"] });
 * await cell.emit("order", { region: "south" });
 * assert.deepEqual([cell.received("north").length, cell.received("south").length], [0, 1]);
 * ```
 */
export function router<In = AnyTopics, R = never>(
  pick: (
    event: CellEvent<In>,
    subscribers: ReadonlyArray<string>,
  ) => Work<string | ReadonlyArray<string> | undefined | null, unknown, R>,
): BehaviorFactory<In, In, R> {
  const call = callbackOption("pick", pick);
  return builtIn(() => ({
    process: (event, context) =>
      andThen(call(event, context.subscribers), (picked) => {
        const ids = new Set<string>(
          Array.isArray(picked) ? picked : picked === undefined || picked === null ? [] : [picked],
        );
        for (const id of ids) {
          if (!context.subscribers.includes(id)) throw new InvalidOption("pick(event)", "the id of a subscriber", id);
        }
        for (const id of ids) context.sendEvent(id, event);
      }),
  }));
}
