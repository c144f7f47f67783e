import { TaggedError } from "../base/tagged_error.ts";
import { describe } from "../base/text.ts";

/** A child was stopped because its sentinel failed. `cause` is that failure. */
export class KilledBySentinel extends TaggedError {
  readonly _tag = "KilledBySentinel";
  constructor(readonly sentinel: string, cause: unknown) {
    super(`Killed by the sentinel "${sentinel}", which failed: ${describe(cause)}`, { cause });
  }
}

/** A sentinel's handler failed on a child's failure. `cause` is the handler's error. */
export class HandlingFailed extends TaggedError {
  readonly _tag = "HandlingFailed";
  constructor(readonly sentinel: string, readonly child: string, cause: unknown) {
    super(`"${sentinel}" could not handle the failure of "${child}": ${describe(cause)}`, { cause });
  }
}

/** A sentinel gave up, past its intensity or the end of its schedule. `cause` is the child's last error, if any. */
export class RestartedTooOften extends TaggedError {
  readonly _tag = "RestartedTooOften";
  constructor(readonly sentinel: string, readonly child: string, cause: unknown) {
    const last = cause === undefined ? "it keeps ending" : describe(cause);
    super(`"${sentinel}" restarted "${child}" too often: ${last}`, { cause: shortened(cause) });
  }
}

const LONGEST_CHAIN = 8;

/** Printers follow `cause` by recursion, so the middle of an escalation through a very deep tree is left out. */
function shortened(cause: unknown): unknown {
  let length = 0;
  for (let link = cause; link instanceof RestartedTooOften; link = link.cause) length++;
  return cause instanceof RestartedTooOften && length >= LONGEST_CHAIN ? cause.cause : cause;
}

/** `spawn` was given the id of a child that the sentinel still has. */
export class DuplicateChild extends TaggedError {
  readonly _tag = "DuplicateChild";
  constructor(readonly sentinel: string, readonly id: string) {
    super(`"${sentinel}" has a child "${id}" already`);
  }
}

/** `observe` was given something that another sentinel watches. */
export class AlreadyObserved extends TaggedError {
  readonly _tag = "AlreadyObserved";
  constructor(readonly sentinel: string, readonly child: string, readonly observer: string) {
    super(`"${sentinel}" cannot observe "${child}", because "${observer}" does`);
  }
}

/** `observe` was given the sentinel itself, or something that the sentinel runs under. */
export class ObservationCycle extends TaggedError {
  readonly _tag = "ObservationCycle";
  constructor(readonly sentinel: string, readonly child: string) {
    super(`"${sentinel}" cannot observe "${child}", because that would make a cycle`);
  }
}

/** A child was offered to a sentinel that is stopping, or has stopped. */
export class SentinelStopped extends TaggedError {
  readonly _tag = "SentinelStopped";
  constructor(readonly sentinel: string) {
    super(`"${sentinel}" takes no more children, because it is stopping or has stopped`);
  }
}
