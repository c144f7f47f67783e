import { Cause, Clock, Duration, Effect, Pull, Schedule } from "../effect.ts";
import { InvalidOption, LoopPanicked } from "../base/errors.ts";
import { isPlainForm, PLAIN_FORM, retryOption, type RetryPolicy } from "./retry.ts";

/** A schedule whose types were checked where the user gave it. */
export type AnySchedule = Schedule.Schedule<unknown, unknown, unknown, unknown>;

type Step = (now: number, input: unknown) => Pull.Pull<[unknown, Duration.Duration], unknown, unknown, unknown>;

/** Reads a `recover` option that may be left out: a `Schedule`, or the plain form, which it turns into one. */
export function scheduleOption(option: string, input: unknown): AnySchedule | undefined {
  if (input === undefined || Schedule.isSchedule(input)) return input as AnySchedule | undefined; // See `AnySchedule`.
  if (isPlainForm(input)) return scheduleOf(retryOption(option, input, Infinity));
  throw new InvalidOption(option, `a Schedule or ${PLAIN_FORM}`, input);
}

/** The schedule that pauses and gives up as the policy does. */
export function scheduleOf(policy: RetryPolicy): AnySchedule {
  return Schedule.fromStep(Effect.sync(() => {
    let failures = 0;
    return (_now: number, reason: unknown) => {
      failures++;
      // A permanent child that ended cleanly has no error to ask about.
      const isWorthIt = reason === undefined || policy.when(reason instanceof LoopPanicked ? reason.cause : reason);
      if (!isWorthIt || failures >= policy.attempts) return Cause.done(failures);
      return Effect.succeed<[number, Duration.Duration]>([failures, Duration.millis(policy.pauseAfter(failures))]);
    };
  }));
}

/** A `Schedule` that is stepped by hand, once for each failure. */
export class Backoff {
  #step: Step | undefined;

  constructor(readonly schedule: AnySchedule) {}

  /** Starts the schedule afresh. */
  reset(): void {
    this.#step = undefined;
  }

  /** The delay before the next try in milliseconds, or `undefined` when the schedule has ended. */
  next(reason: unknown): Effect.Effect<number | undefined, unknown, unknown> {
    return Effect.gen({ self: this }, function* () {
      this.#step ??= yield* Schedule.toStep(this.schedule);
      const step = this.#step;
      const [, delay] = yield* step(yield* Clock.currentTimeMillis, reason);
      return Math.max(0, Duration.toMillis(delay));
    }).pipe(Pull.catchDone(() => Effect.succeed(undefined)));
  }
}

/** Sleeps. Even for no time it lets the event loop turn, so that work that fails at once cannot starve the process. */
export function pause(millis: number): Effect.Effect<void> {
  return millis > 0 ? Effect.sleep(millis) : Effect.yieldNow;
}

/** Goes on from an empty stack. Fibers resume each other by calls, which a deep tree would nest without end. */
export const unwind: Effect.Effect<void> = Effect.callback((resume) => queueMicrotask(() => resume(Effect.void)));
