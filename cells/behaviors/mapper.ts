import type { BehaviorFactory } from "../api/behavior.ts";
import type { EventInput } from "../api/event.ts";
import type { AnyTopics } from "../api/protocol.ts";
import { InvalidOption } from "../../loop/mod.ts";
import { callbackOption, type Reader } from "./base/callbacks.ts";
import { rewrite } from "./base/rewrite.ts";
import { andThen } from "./base/steps.ts";
import { builtIn } from "./base/implementation.ts";

/**
 * Emits what a function makes of each event: a `{ topic, payload }`, a list of them, or nothing. What is made of a
 * request is that request still, and can be answered further down.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Behaviors } from "@tidewell/core/cells";
 * import { testBehavior } from "@tidewell/core/cells/testing";
 *
 * await using cell = await testBehavior(Behaviors.mapper((event) => ({ topic: "length", payload: event.payload.length })));
 * await cell.emit("word", "tide");
 * assert.deepEqual(cell.emitted, [{ topic: "length", payload: 4 }]);
 * ```
 */
export function mapper<In = AnyTopics, Out = AnyTopics, R = never>(
  map: Reader<In, NoInfer<EventInput<Out> | ReadonlyArray<EventInput<Out>> | undefined | null>, R>,
): BehaviorFactory<In, Out, R> {
  const call = callbackOption("map", map);
  return builtIn(() => ({
    process: (event, context) =>
      andThen(call(event), (made) => {
        if (made === undefined || made === null) return;
        if (!Array.isArray(made)) return context.emitEvent(rewrite(event, checked(made)));
        for (const each of made.map((item) => rewrite(event, checked(item)))) context.emitEvent(each);
      }),
  }));
}

function checked(made: EventInput): EventInput {
  if (made?.topic !== undefined) return made;
  throw new InvalidOption("map(event)", "a { topic, payload }, a list of them, or nothing", made);
}
