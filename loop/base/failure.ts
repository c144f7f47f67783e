import { Cause } from "../effect.ts";
import { LoopPanicked } from "./errors.ts";

/** An error in a box, since `undefined` can be thrown like any other value. */
export interface Failure {
  readonly error: unknown;
}

/** The error that a cause stands for: a typed failure as it is, and anything else as a panic of `name`. */
export function reasonOf(name: string, cause: Cause.Cause<unknown>): unknown {
  return Cause.hasFails(cause) ? Cause.squash(cause) : new LoopPanicked(name, Cause.squash(cause));
}

/** Whether a cause holds nothing but obedience to a stop: interruptions and `AbortError`s. */
export function isCancellation(cause: Cause.Cause<unknown>): boolean {
  return cause.reasons.every((reason) => {
    if (reason._tag === "Interrupt") return true;
    const error = reason._tag === "Fail" ? reason.error : reason.defect;
    // `Effect.tryPromise` wraps what the Promise rejected with.
    return isAbortError(Cause.isUnknownError(error) ? error.cause : error);
  });
}

function isAbortError(error: unknown): boolean {
  return error instanceof Error && error.name === "AbortError";
}
