import { Cause, Clock, Context, Effect } from "../effect.ts";
import { TaggedError } from "./tagged_error.ts";
import { describe, printable, stackFrames } from "./text.ts";
import { monotonicMillis } from "./timers.ts";
import { fork } from "./fork.ts";

/** Writes one line about a failure to Effect's logger. The entry's cause holds the stack, where one says more. */
export function logFailure(
  services: Context.Context<never>,
  level: "Warn" | "Error",
  what: string,
  error: unknown,
): void {
  const origin = originOf(error);
  const line = `${printable(what)}: ${describe(error)}`;
  fork(services, Effect.logWithLevel(level)(line, origin ? Cause.fail(origin) : Cause.empty));
}

/**
 * Where a failure began: the stack of its deepest cause, unless that is one of the package's own errors. It is not the
 * error itself, whose message a logger would print a second time, and with its control characters.
 */
function originOf(error: unknown): Error | undefined {
  try {
    for (let depth = 0; depth < 20 && error instanceof Error && error.cause instanceof Error; depth++) {
      error = error.cause;
    }
    if (!(error instanceof Error) || error instanceof TaggedError) return undefined;
    const frames = stackFrames(error);
    const stack = ["Stack: ", ...frames].join("\n    ");
    return frames.length > 0 ? Object.assign(new Error(), { name: "Stack", stack }) : undefined;
  } catch {
    return undefined;
  }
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
    this.#lines++;
    if (this.#lines > LINES_A_SECOND) {
      this.#skipped++;
      return;
    }
    const skipped = this.#skipped > 0 ? ` (after ${this.#skipped} more that were not logged)` : "";
    this.#skipped = 0;
    logFailure(this.services, "Warn", what() + skipped, error);
  }
}
