import * as Clock from "effect/Clock";
import * as Effect from "effect/Effect";
import * as Schedule from "effect/Schedule";
import { type AnySchedule, Backoff, pause } from "./backoff.ts";
import { InvalidOption } from "./errors.ts";
import { History, type Recoverings } from "./recoverings.ts";
import { runWork } from "./work.ts";

/** The `recover` option, in either form. */
export type Recover = AnySchedule | ((recoverings: Recoverings) => unknown);

/**
 * Decides on one failure, after a run that lasted `lasted` milliseconds. It completes when the next run may start, or
 * fails with the error to end with.
 */
export type Recovery = (reason: unknown, lasted: number) => Effect.Effect<void, unknown, unknown>;

/** Reads the `recover` option. */
export function recoverOption(input: unknown): Recover | undefined {
  if (input === undefined || Schedule.isSchedule(input) || typeof input === "function") return input as Recover;
  throw new InvalidOption("recover", "a Schedule or a function", input);
}

/** Makes a recovery with an empty history. `onRetry` hears of each failure that will be tried again. */
export function makeRecovery(recover: Recover, resetAfter: number, onRetry: (reason: unknown) => void): Recovery {
  const delayAfter = typeof recover === "function" ? byFunction(recover) : bySchedule(recover, resetAfter);
  return (reason, lasted) =>
    Effect.flatMap(delayAfter(reason, lasted), (delay) => {
      onRetry(reason);
      return pause(delay);
    });
}

type Policy = (reason: unknown, lasted: number) => Effect.Effect<number, unknown, unknown>;

function bySchedule(schedule: AnySchedule, resetAfter: number): Policy {
  const backoff = new Backoff(schedule);
  return (reason, lasted) => {
    if (lasted >= resetAfter) backoff.reset();
    return Effect.flatMap(backoff.next(reason), (delay) => {
      return delay === undefined ? Effect.fail(reason) : Effect.succeed(delay);
    });
  };
}

function byFunction(decide: (recoverings: Recoverings) => unknown): Policy {
  let history = new History();
  return Effect.fnUntraced(function* (reason) {
    history = history.add(yield* Clock.currentTimeMillis, reason);
    // Throwing is how plain and `async` functions fail, so here it is a decision and not a panic.
    const kept = yield* Effect.catchDefect(runWork(() => decide(history)), Effect.fail);
    if (kept instanceof History) history = kept;
    return 0;
  });
}
