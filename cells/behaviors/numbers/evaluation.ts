import { InvalidOption } from "../../../loop/mod.ts";
import type { BehaviorFactory } from "../../api/behavior.ts";
import type { CellEvent } from "../../api/event.ts";
import { callbackOption } from "../base/callbacks.ts";
import { andThen } from "../base/steps.ts";
import { type Controls, type Question, stateful } from "../base/implementation.ts";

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

/** Makes a behavior that reads a number from each event, and emits the evaluation that the function from `start` gives. */
export function evaluating<In, R>(
  value: unknown,
  start: () => (value: number) => Evaluation,
): BehaviorFactory<In, EvaluatorOutput, R> {
  const valueOf = callbackOption("value", value === undefined ? (event: CellEvent) => event.payload : value);
  return stateful(() => {
    const add = start();
    let latest: Evaluation | undefined;
    return {
      take: (event, context) =>
        andThen(valueOf(event), (given) => {
          if (!Number.isFinite(given)) throw new InvalidOption("value(event)", "a finite number", given);
          context.emit("evaluation", latest = add(given));
        }),
      question: { topic: "evaluation?", answer: (event) => event.respond(latest) },
      details: () => ({ ...latest }),
    };
  });
}
