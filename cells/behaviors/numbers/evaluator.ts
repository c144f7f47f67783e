import { countOption, knownOptions } from "../../../loop/internal.ts";
import type { BehaviorFactory } from "../../api/behavior.ts";
import type { AnyTopics } from "../../api/protocol.ts";
import type { Reader } from "../base/callbacks.ts";
import { evaluating, type Evaluation, type EvaluatorInput, type EvaluatorOutput, type Numbers } from "./evaluation.ts";
import { Median } from "./median.ts";

/** The options of `evaluator`. */
export interface EvaluatorOptions {
  /**
   * How many numbers it keeps for the median.
   *
   * @default 100,000
   */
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
 *
 * @throws {InvalidOption} for a bad option.
 */
export function evaluator<In = AnyTopics, R = never>(
  value?: Reader<In, number, R>,
  options: EvaluatorOptions = {},
): BehaviorFactory<In & EvaluatorInput, EvaluatorOutput, R> {
  knownOptions(options, ["maxValues"]);
  const maxValues = countOption("maxValues", options.maxValues, 100_000);
  return evaluating("evaluator", value, () => new AllNumbers(maxValues));
}

interface Totals {
  count: number;
  sum: number;
  min: number;
  max: number;
  /** The state of the generator that picks the sample. Its start is fixed, so the same input gives the same estimate. */
  seed: number;
}

type SavedNumbers = Totals & { readonly sample: ReadonlyArray<number> };

/** The totals of all numbers, and an even sample of them for the median. */
class AllNumbers implements Numbers<SavedNumbers> {
  readonly #median = new Median();
  #totals: Totals = { count: 0, sum: 0, min: Infinity, max: -Infinity, seed: 123_456_789 };

  constructor(readonly maxValues: number) {}

  get evaluation(): Evaluation | undefined {
    const { count, sum, min, max } = this.#totals;
    if (count === 0) return undefined;
    const median = this.#median;
    return { count, min, max, mean: sum / count, median: median.value, exact: count === median.values.length };
  }

  add(number: number): void {
    const totals = this.#totals;
    const kept = this.#median.values.length;
    const keepsAll = kept === totals.count && kept < this.maxValues;
    totals.count++;
    totals.sum += number;
    totals.min = Math.min(totals.min, number);
    totals.max = Math.max(totals.max, number);
    if (keepsAll) return this.#median.set(kept, number);
    // Reservoir sampling: every number so far has the same chance of being among those that are kept.
    const slot = Math.floor(this.#random() * totals.count);
    if (slot < kept) this.#median.set(slot, number);
  }

  save(): SavedNumbers {
    return { ...this.#totals, sample: this.#median.values };
  }

  restore({ sample, ...totals }: SavedNumbers): void {
    this.#totals = totals;
    sample.forEach((number, slot) => this.#median.set(slot, number));
  }

  /** Returns a number from 0 up to 1, by the "minimal standard" generator of Park and Miller. */
  #random(): number {
    this.#totals.seed = this.#totals.seed * 48_271 % 2_147_483_647;
    return this.#totals.seed / 2_147_483_647;
  }
}
