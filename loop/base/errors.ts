import { TaggedError } from "./tagged_error.ts";
import { describe, describeSetting } from "./text.ts";

/** Stands in an `InvalidOption` for a value that must stay out of logs. */
export const SECRET: unique symbol = Symbol("secret");

/** An option or argument was refused. Nothing was started or changed. */
export class InvalidOption extends TaggedError {
  readonly _tag = "InvalidOption";
  constructor(readonly option: string, expected: string, readonly value: unknown) {
    const found = value === SECRET ? "not. Its value is left out of this message" : describeSetting(value, 80);
    super(`Option "${option}" must be ${expected}, but is ${found}`);
  }
}

/** Work threw, rejected, died or was interrupted unasked. `cause` is the original. */
export class LoopPanicked extends TaggedError {
  readonly _tag = "LoopPanicked";
  constructor(readonly loop: string, cause: unknown) {
    super(`"${loop}" panicked: ${describe(cause)}`, { cause });
  }
}

/** Work did not end within its time after it was told to stop. `timeout` is in milliseconds. */
export class StopTimedOut extends TaggedError {
  readonly _tag = "StopTimedOut";
  constructor(readonly loop: string, readonly timeout: number) {
    super(`"${loop}" did not stop within ${timeout} ms`);
  }
}

/** A restart met a stop that someone else had asked for. */
export class RestartNonStopped extends TaggedError {
  readonly _tag = "RestartNonStopped";
  constructor(readonly loop: string) {
    super(`"${loop}" cannot restart, because it is being stopped`);
  }
}

/** A restart came after the scope that owned the observable had closed. */
export class ScopeClosed extends TaggedError {
  readonly _tag = "ScopeClosed";
  constructor(readonly loop: string) {
    super(`"${loop}" cannot restart, because the scope that started it has closed`);
  }
}
