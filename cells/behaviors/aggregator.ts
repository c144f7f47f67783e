import type { Work } from "../../loop/mod.ts";
import type { BehaviorFactory } from "../api/behavior.ts";
import type { CellEvent } from "../api/event.ts";
import type { AnyTopics, Untyped } from "../api/protocol.ts";
import { type Callback, callbackOption } from "./base/callbacks.ts";
import type { Controls, Question } from "./base/controls.ts";
import type { AnyContext } from "./base/implementation.ts";
import { initialOption } from "./base/initial.ts";
import { type Holder, stateful } from "./base/stateful.ts";
import { andThen } from "./base/steps.ts";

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
 *
 * @throws {InvalidOption} for a bad option.
 */
export function aggregator<In = AnyTopics, State = Untyped, R = never, R2 = never>(
  initial: (() => Work<State, unknown, R2>) | State,
  fold: (state: State, event: CellEvent<In>) => Work<NoInfer<State>, unknown, R>,
): BehaviorFactory<In & AggregatorInput<State>, AggregatorOutput<State>, R | R2> {
  const makeState = initialOption("initial", initial);
  const step = callbackOption("fold", fold);
  return stateful({ kind: "aggregator", question: "aggregate?", hold: () => new Aggregator(makeState, step) });
}

class Aggregator implements Holder<{ state: unknown }> {
  #state: unknown;
  #hasFolded = false;

  constructor(readonly makeState: Callback, readonly fold: Callback) {}

  begin(): unknown {
    return andThen(this.makeState(), (state) => {
      this.#state = state;
    }, 'The "initial" of an aggregator');
  }

  take(event: CellEvent, context: AnyContext): unknown {
    return andThen(this.fold(this.#state, event), (state) => {
      this.#state = state;
      this.#hasFolded = true;
      context.emit("aggregate", state);
    }, "The fold of an aggregator");
  }

  answer(): unknown {
    return this.#state;
  }

  save(): { state: unknown } | undefined {
    return this.#hasFolded ? { state: this.#state } : undefined;
  }

  restore({ state }: { state: unknown }): void {
    this.#state = state;
    this.#hasFolded = true;
  }
}
