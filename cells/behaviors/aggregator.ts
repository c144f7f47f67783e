import { isDeepStrictEqual } from "node:util";
import { InvalidOption, type Work } from "../../loop/mod.ts";
import type { BehaviorFactory } from "../api/behavior.ts";
import type { CellEvent } from "../api/event.ts";
import type { AnyTopics, Untyped } from "../api/protocol.ts";
import { type Callback, callbackOption } from "./base/callbacks.ts";
import { andThen } from "./base/steps.ts";
import { type Controls, type Question, stateful } from "./base/implementation.ts";

/** What an aggregator takes, beside the events that it folds. */
export interface AggregatorInput<State> extends Controls {
  /** Asks for the state. */
  readonly "aggregate?": Question<State>;
}

/** What an aggregator emits. */
export interface AggregatorOutput<State> {
  /** The state after an event. It is no copy. */
  readonly aggregate: State;
}

/**
 * Folds events into a state, and emits the state after each. `initial` is plain data, which is copied for each start
 * and each reset, or a function that makes the state.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Behaviors } from "@tidewell/core/cells";
 * import { testBehavior } from "@tidewell/core/cells/testing";
 *
 * await using cell = await testBehavior(Behaviors.aggregator(0, (sum, event) => sum + event.payload));
 * for (const price of [2, 3]) await cell.emit("sold", price);
 * assert.deepEqual(cell.payloads("aggregate"), [2, 5]);
 * ```
 */
export function aggregator<In = AnyTopics, State = Untyped, R = never, R2 = never>(
  initial: (() => Work<State, unknown, R2>) | State,
  fold: (state: State, event: CellEvent<In>) => Work<NoInfer<State>, unknown, R>,
): BehaviorFactory<In & AggregatorInput<State>, AggregatorOutput<State>, R | R2> {
  const makeState = typeof initial === "function" ? callbackOption("initial", initial) : copier(initial);
  const step = callbackOption("fold", fold);
  return stateful(() => {
    let state: unknown;
    return {
      begin: () => andThen(makeState(), (made) => void (state = made)),
      take: (event, context) => andThen(step(state, event), (next) => context.emit("aggregate", state = next)),
      question: { topic: "aggregate?", answer: (event) => event.respond(state) },
    };
  });
}

/** Cells that shared one initial object would share whatever a fold changes in it. */
function copier(initial: unknown): Callback {
  try {
    const copy = structuredClone(initial);
    if (isDeepStrictEqual(copy, initial)) return () => structuredClone(copy);
  } catch {
    // What cannot be copied is refused like what loses its class in the copy.
  }
  throw new InvalidOption("initial", "plain data, or a function that makes the state", initial);
}
