import * as Cause from "effect/Cause";
import * as Clock from "effect/Clock";
import * as Context from "effect/Context";
import * as Effect from "effect/Effect";
import { describe, printable } from "./text.ts";
import { monotonicMillis } from "./timers.ts";
import { fork } from "./work.ts";

/** Writes one line about a failure to Effect's logger. The error goes along as the entry's cause, for its stack. */
export function logFailure(
  services: Context.Context<never>,
  level: "Warn" | "Error",
  what: string,
  error: unknown,
): void {
  fork(services, Effect.logWithLevel(level)(`${printable(what)}: ${describe(error)}`, Cause.fail(error)));
}

const LINES_A_SECOND = 10;

/** Logs failures that can come without end: ten a second, and then how many were left out. */
export class FailureLog {
  #since = -Infinity;
  #lines = 0;
  #skipped = 0;

  constructor(readonly services: Context.Context<never>) {}

  /** Whether the latest line was left out. */
  get isSkipping(): boolean {
    return this.#skipped > 0;
  }

  /** Logs a warning. `what` is called only if the line is written. */
  warn(what: () => string, error: unknown): void {
    const now = monotonicMillis(Context.get(this.services, Clock.Clock));
    if (now - this.#since >= 1000) {
      this.#since = now;
      this.#lines = 0;
    }
    if (++this.#lines > LINES_A_SECOND) return void this.#skipped++;
    const skipped = this.#skipped > 0 ? ` (after ${this.#skipped} more that were not logged)` : "";
    this.#skipped = 0;
    logFailure(this.services, "Warn", what() + skipped, error);
  }
}
