import { isPending } from "../../loop/internal.ts";
import { InvalidOption } from "../../loop/mod.ts";
import type { BehaviorFactory } from "../api/behavior.ts";
import type { CellEvent, EventInput } from "../api/event.ts";
import type { AnyTopics } from "../api/protocol.ts";
import { callbackOption, type Reader } from "./base/callbacks.ts";
import { type AnyContext, builtIn } from "./base/implementation.ts";
import { pacedEach } from "./base/pacing.ts";
import { rewrite } from "./base/rewrite.ts";
import { whenSettled } from "./base/steps.ts";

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
 *
 * @throws {InvalidOption} for a bad option.
 */
export function mapper<In = AnyTopics, Out = AnyTopics, R = never>(
  map: Reader<In, NoInfer<EventInput<Out> | ReadonlyArray<EventInput<Out>> | undefined | null>, R>,
): BehaviorFactory<In, Out, R> {
  const call = callbackOption("map", map);
  const process = (event: CellEvent, context: AnyContext): unknown => {
    const made = call(event);
    if (made === undefined || made === null) return;
    return isPending(made) ? emitLater(made, event, context) : emitMade(made as Made, event, context); // It is checked.
  };
  return builtIn(() => ({ process }));
}

type Made = EventInput | EventInput[] | undefined | null;

function emitLater(work: unknown, event: CellEvent, context: AnyContext): unknown {
  return whenSettled(work, (made) => emitMade(made, event, context), "The function of a mapper");
}

function emitMade(made: Made, event: CellEvent, context: AnyContext): unknown {
  if (made === undefined || made === null) return;
  return Array.isArray(made) ? emitList(made, event, context) : context.emitEvent(rewrite(event, checked(made)));
}

/** One bad item keeps the whole list back. */
function emitList(list: EventInput[], event: CellEvent, context: AnyContext): unknown {
  const events = list.map((item) => rewrite(event, checked(item)));
  return pacedEach(context, events, context.emitEvent);
}

function checked(made: EventInput): EventInput {
  if (made?.topic !== undefined) return made;
  throw new InvalidOption("map(event)", "a { topic, payload }, a list of them, or nothing", made);
}
