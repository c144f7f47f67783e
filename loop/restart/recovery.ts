import { Clock, Context, Effect, Schedule } from "../effect.ts";
import { type AnySchedule, Backoff, pause, scheduleOption } from "./backoff.ts";
import { isPlainForm, PLAIN_FORM } from "./retry.ts";
import { InvalidOption } from "../base/errors.ts";
import { FailureLog } from "../base/failure_log.ts";
import type { Incarnation } from "../lifecycle/incarnation.ts";
import { History, type Recoverings } from "./recoverings.ts";
import { monotonicMillis } from "../base/timers.ts";
import { runWork, warnIfUnrun } from "../base/work.ts";

/** The `recover` option, in any form. */
export type Recover = AnySchedule | ((recoverings: Recoverings) => unknown);

/**
 * Decides on one failure, after a run that lasted `lasted` milliseconds. It completes when the next run may start, or
 * fails with the error to end with.
 */
type Recovery = (reason: unknown, lasted: number) => Effect.Effect<void, unknown, unknown>;

/** Reads the `recover` option. */
export function recoverOption(input: unknown): Recover | undefined {
  if (typeof input === "function") return input as Recover; // As far as that can be checked.
  if (input === undefined || Schedule.isSchedule(input) || isPlainForm(input)) return scheduleOption("recover", input);
  throw new InvalidOption("recover", `a Schedule, a function or ${PLAIN_FORM}`, input);
}

/** A `recover` function that takes this many milliseconds has made a pause of its own. */
const OWN_PAUSE = 20;

/** Makes a recovery with an empty history. It notes on the life, and logs, each failure that will be tried again. */
export function makeRecovery(name: string, life: Incarnation, recover: Recover, resetAfter: number): Recovery {
  const delayAfter = makeDelays(name, recover, resetAfter);
  const log = new FailureLog(life.services);
  const clock = Context.get(life.services, Clock.Clock);
  return (error, lasted) => {
    const failedAt = monotonicMillis(clock);
    return Effect.flatMap(delayAfter(error, lasted), (delay) => {
      const now = monotonicMillis(clock);
      const pauses = delay > 0 || now - failedAt >= OWN_PAUSE;
      life.retries = { count: (life.retries?.count ?? 0) + 1, error, pauses, dueAt: now + delay };
      log.warn(() => `"${name}" failed, and will run again`, error);
      return pause(delay);
    });
  };
}

/** Gives the milliseconds to wait after a failure, or fails to give up. */
export type Delays = (reason: unknown, lasted: number) => Effect.Effect<number, unknown, unknown>;

/** Makes the delays of any form of `recover`, with an empty history. */
export function makeDelays(name: string, recover: Recover, resetAfter: number): Delays {
  return typeof recover === "function" ? byFunction(name, recover) : bySchedule(recover, resetAfter);
}

function bySchedule(schedule: AnySchedule, resetAfter: number): Delays {
  const backoff = new Backoff(schedule);
  return (reason, lasted) => {
    if (lasted >= resetAfter) backoff.reset();
    return Effect.flatMap(backoff.next(reason), (delay) => {
      return delay === undefined ? Effect.fail(reason) : Effect.succeed(delay);
    });
  };
}

function byFunction(name: string, decide: (recoverings: Recoverings) => unknown): Delays {
  let history = new History();
  return Effect.fnUntraced(function* (reason) {
    history = history.add(yield* Clock.currentTimeMillis, reason);
    // Throwing is how plain and `async` functions fail, so here it is a decision and not a panic.
    const kept = yield* Effect.catchDefect(runWork(() => decide(history)), Effect.fail);
    if (kept instanceof History) history = kept;
    warnIfUnrun(yield* Effect.context(), `The recover function of "${name}"`, kept);
    return 0;
  });
}
