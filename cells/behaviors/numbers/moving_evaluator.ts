import { countOption } from "../../../loop/internal.ts";
import type { BehaviorFactory } from "../../api/behavior.ts";
import type { AnyTopics } from "../../api/protocol.ts";
import type { Reader } from "../base/callbacks.ts";
import { evaluating, type Evaluation, type EvaluatorInput, type EvaluatorOutput, type Numbers } from "./evaluation.ts";
import { Median } from "./median.ts";

/**
 * Emits the count, minimum, maximum, mean and median of the newest `size` numbers, in a time for each event that grows
 * with the logarithm of `size`. A function reads an event's number, which is by default its payload.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Behaviors } from "@tidewell/core/cells";
 * import { testBehavior } from "@tidewell/core/cells/testing";
 *
 * await using cell = await testBehavior(Behaviors.movingEvaluator(2));
 * for (const degrees of [10, 20, 40]) await cell.emit("reading", degrees);
 * assert.deepEqual(cell.payloads("evaluation").map(({ median }) => median), [10, 15, 30]);
 * ```
 *
 * @throws {InvalidOption} for a bad option.
 */
export function movingEvaluator<In = AnyTopics, R = never>(
  size: number,
  value?: Reader<In, number, R>,
): BehaviorFactory<In & EvaluatorInput, EvaluatorOutput, R> {
  const most = countOption("size", size);
  return evaluating("movingEvaluator", value, () => new Newest(most));
}

/**
 * The newest numbers, in slots that are filled in laps. They are those of this lap, and the rest of the last, whose
 * totals are worked out once a lap. Nothing is ever subtracted, so a huge number leaves no rounding error behind.
 */
class Newest implements Numbers<ReadonlyArray<number>> {
  readonly #median = new Median();
  readonly #lap: number[] = [];
  #sum = 0;
  #min = Infinity;
  #max = -Infinity;
  /** The totals of the last lap's last 1, 2, 3... numbers. */
  readonly #sums: number[] = [];
  readonly #mins: number[] = [];
  readonly #maxes: number[] = [];

  constructor(readonly size: number) {}

  get evaluation(): Evaluation | undefined {
    if (this.#lap.length === 0) return undefined;
    const rest = this.#sums.length === 0 ? 0 : this.size - this.#lap.length;
    const count = this.#lap.length + rest;
    return {
      count,
      min: rest === 0 ? this.#min : Math.min(this.#min, this.#mins[rest - 1]),
      max: rest === 0 ? this.#max : Math.max(this.#max, this.#maxes[rest - 1]),
      mean: (rest === 0 ? this.#sum : this.#sum + this.#sums[rest - 1]) / count,
      median: this.#median.value,
      exact: true,
    };
  }

  add(number: number): void {
    if (this.#lap.length === this.size) this.#endLap();
    this.#median.set(this.#lap.length, number);
    this.#lap.push(number);
    this.#include(number);
  }

  /** Returns the numbers, oldest first. */
  save(): ReadonlyArray<number> {
    return this.#median.values.slice(this.#lap.length).concat(this.#lap);
  }

  restore(numbers: ReadonlyArray<number>): void {
    for (const number of numbers) this.add(number);
  }

  #endLap(): void {
    this.#clearTotals();
    for (let index = 0; index < this.size; index++) {
      this.#include(this.#lap.pop()!);
      this.#sums[index] = this.#sum;
      this.#mins[index] = this.#min;
      this.#maxes[index] = this.#max;
    }
    this.#clearTotals();
  }

  #include(number: number): void {
    this.#sum += number;
    this.#min = Math.min(this.#min, number);
    this.#max = Math.max(this.#max, number);
  }

  #clearTotals(): void {
    this.#sum = 0;
    this.#min = Infinity;
    this.#max = -Infinity;
  }
}
