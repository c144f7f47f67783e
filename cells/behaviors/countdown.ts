import { countOption, flagOption, knownOptions } from "../../loop/internal.ts";
import type { BehaviorFactory } from "../api/behavior.ts";
import { keepsAlarm } from "../api/builtin.ts";
import type { CellEvent } from "../api/event.ts";
import type { AnyTopics } from "../api/protocol.ts";
import { type Action, type Callback, callbackOption } from "./base/callbacks.ts";
import type { Controls } from "./base/controls.ts";
import type { AnyContext } from "./base/implementation.ts";
import { type Holder, stateful } from "./base/stateful.ts";

/** The options of `countdown`. */
export interface CountdownOptions {
  /** Starts again each time it has acted. Otherwise only `reset!` does that. */
  readonly repeat?: boolean;
}

/**
 * Acts on the event that completes a count. Only the cell's `retry` repeats an action that fails.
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
 *
 * @throws {InvalidOption} for a bad option.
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
  return stateful({ kind: "countdown", hold: () => new Countdown(from, act, repeat) });
}

class Countdown implements Holder<number> {
  #left: number;
  #hasActed = false;

  constructor(readonly from: number, readonly act: Callback, readonly repeat: boolean) {
    this.#left = from;
  }

  take(event: CellEvent, context: AnyContext): unknown {
    // Only the action can have failed. A store takes the count back after a failure, and a cell in memory does not.
    if (this.#hasActed && context.attempt > 1 && !keepsAlarm(context)) return this.act(event, context);
    if (this.#left === 0) return;
    this.#left--;
    if (this.#left > 0) return;
    if (this.repeat) this.#left = this.from;
    this.#hasActed = true;
    return this.act(event, context);
  }

  details(): Record<string, unknown> {
    return { left: this.#left };
  }

  save(): number | undefined {
    return this.#left === this.from ? undefined : this.#left;
  }

  restore(left: number): void {
    this.#left = left;
  }
}
