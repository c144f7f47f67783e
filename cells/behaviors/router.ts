import { InvalidOption, type Work } from "../../loop/mod.ts";
import type { BehaviorFactory } from "../api/behavior.ts";
import type { CellEvent } from "../api/event.ts";
import type { AnyTopics } from "../api/protocol.ts";
import { callbackOption } from "./base/callbacks.ts";
import { builtIn } from "./base/implementation.ts";
import { andThen } from "./base/steps.ts";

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
 *
 * @throws {InvalidOption} for a bad option.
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
        const subscribers = setOf(context.subscribers);
        for (const id of ids) {
          if (!subscribers.has(id)) throw new InvalidOption("pick(event)", "the id of a subscriber", id);
        }
        for (const id of ids) context.sendEvent(id, event);
      }, "The function of a router"),
  }));
}

/** A cell's list of subscribers stays the same object until they change, so an event costs no search through it. */
const sets = new WeakMap<ReadonlyArray<string>, ReadonlySet<string>>();

function setOf(subscribers: ReadonlyArray<string>): ReadonlySet<string> {
  if (!sets.has(subscribers)) sets.set(subscribers, new Set(subscribers));
  return sets.get(subscribers)!;
}
