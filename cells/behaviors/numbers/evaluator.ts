import { countOption, knownOptions } from "../../../loop/internal.ts";
import type { BehaviorFactory } from "../../api/behavior.ts";
import type { AnyTopics } from "../../api/protocol.ts";
import type { Reader } from "../base/callbacks.ts";
import { evaluating, type EvaluatorInput, type EvaluatorOutput } from "./evaluation.ts";
import { Median } from "./median.ts";

/** The options of `evaluator`. */
export interface EvaluatorOptions {
  /** How many numbers it keeps for the median. The default is 100,000. */
  readonly maxValues?: number;
}

/**
 * Emits the count, minimum, maximum, mean and median of all numbers so far. A function reads an event's number, which is
 * by default its payload. Past `maxValues`, the median is that of an even sample of that size, and `exact` is false.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Behaviors } from "@tidewell/core/cells";
 * import { testBehavior } from "@tidewell/core/cells/testing";
 *
 * await using cell = await testBehavior(Behaviors.evaluator((event) => event.payload.millis));
 * for (const millis of [9, 1, 2]) await cell.emit("served", { millis });
 * assert.deepEqual(await cell.request("evaluation?"), { count: 3, min: 1, max: 9, mean: 4, median: 2, exact: true });
 * ```
 */
export function evaluator<In = AnyTopics, R = never>(
  value?: Reader<In, number, R>,
  options: EvaluatorOptions = {},
): BehaviorFactory<In & EvaluatorInput, EvaluatorOutput, R> {
  knownOptions(options, ["maxValues"]);
  const maxValues = countOption("maxValues", options.maxValues, 100_000);
  return evaluating(value, () => {
    const median = new Median();
    const random = repeatableRandom();
    let count = 0;
    let sum = 0;
    let min = Infinity;
    let max = -Infinity;
    return (number) => {
      // Reservoir sampling: every number so far has the same chance of being among those that are kept.
      const slot = ++count <= maxValues ? count - 1 : Math.floor(random() * count);
      if (slot < maxValues) median.set(slot, number);
      sum += number;
      min = Math.min(min, number);
      max = Math.max(max, number);
      return { count, min, max, mean: sum / count, median: median.value, exact: count <= maxValues };
    };
  });
}

/** Numbers from 0 up to 1 that are the same on each run, so that the same input gives the same estimate. */
function repeatableRandom(): () => number {
  // The "minimal standard" generator of Park and Miller.
  let state = 123_456_789;
  return () => (state = state * 48_271 % 2_147_483_647) / 2_147_483_647;
}
