import { InvalidOption } from "../../../loop/mod.ts";
import type { BehaviorFactory } from "../../api/behavior.ts";
import type { CellEvent } from "../../api/event.ts";
import { type Callback, callbackOption } from "../base/callbacks.ts";
import type { Controls, Question } from "../base/controls.ts";
import type { AnyContext } from "../base/implementation.ts";
import { type Holder, stateful } from "../base/stateful.ts";
import { andThen } from "../base/steps.ts";

/** What is known about some numbers. */
export interface Evaluation {
  /** How many there are. */
  readonly count: number;
  /** The smallest. */
  readonly min: number;
  /** The largest. */
  readonly max: number;
  /** Their sum over their count. */
  readonly mean: number;
  /** The middle one, or the mean of the two in the middle. */
  readonly median: number;
  /** Whether the median is that of all the numbers, and not of a sample. The other fields always are. */
  readonly exact: boolean;
}

/** What an evaluator takes, beside the events that it evaluates. */
export interface EvaluatorInput extends Controls {
  /** Asks for the latest evaluation. There is none before the first number. */
  readonly "evaluation?": Question<Evaluation | undefined>;
}

/** What an evaluator emits. */
export interface EvaluatorOutput {
  /** The evaluation after an event. */
  readonly evaluation: Evaluation;
}

/** The numbers that an evaluator has been given. */
export interface Numbers<Saved = unknown> {
  /** Their evaluation. There is none before the first. */
  readonly evaluation: Evaluation | undefined;
  add(number: number): void;
  save(): Saved;
  restore(saved: Saved): void;
}

/** Makes a behavior that reads a number from each event, and emits the evaluation of the numbers so far. */
export function evaluating<In, R>(
  kind: string,
  value: unknown,
  makeNumbers: () => Numbers,
): BehaviorFactory<In, EvaluatorOutput, R> {
  const read = callbackOption("value", value === undefined ? (event: CellEvent) => event.payload : value);
  return stateful({ kind, question: "evaluation?", hold: () => new Evaluator(read, makeNumbers()) });
}

class Evaluator implements Holder {
  constructor(readonly read: Callback, readonly numbers: Numbers) {}

  take(event: CellEvent, context: AnyContext): unknown {
    return andThen(this.read(event), (given) => {
      if (!Number.isFinite(given)) throw new InvalidOption("value(event)", "a finite number", given);
      this.numbers.add(given);
      context.emit("evaluation", this.numbers.evaluation);
    }, 'The "value" of an evaluator');
  }

  answer(): Evaluation | undefined {
    return this.numbers.evaluation;
  }

  details(): Record<string, unknown> {
    return { ...this.numbers.evaluation };
  }

  save(): unknown {
    return this.numbers.evaluation && this.numbers.save();
  }

  restore(saved: unknown): void {
    this.numbers.restore(saved);
  }
}
