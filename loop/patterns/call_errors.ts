import { TaggedError } from "../base/tagged_error.ts";
import { describe } from "../base/text.ts";

/**
 * A call ran out of time, in milliseconds. If it had not `begun`, it never runs. If it had, it runs on to its end,
 * unless it was `aborted` at its `jobTimeout`.
 */
export class CallTimedOut extends TaggedError {
  readonly _tag = "CallTimedOut";
  constructor(
    readonly callee: string,
    readonly timeout: number,
    readonly begun: boolean,
    readonly aborted: boolean = false,
  ) {
    super(
      aborted
        ? `A job of "${callee}" was aborted, because it ran past its jobTimeout of ${timeout} ms`
        : `A call to "${callee}" ${begun ? "did not end" : "did not begin"} within ${timeout} ms`,
    );
  }
}

/** Work asked to wait for something that has to wait for that work. */
export class ReentrantCall extends TaggedError {
  readonly _tag = "ReentrantCall";
  constructor(readonly callee: string) {
    super(`"${callee}" was called from inside, and would wait for itself`);
  }
}

/** The actor stopped before it could answer. `cause` is the actor's error, if it has one. */
export class ActorStopped extends TaggedError {
  readonly _tag = "ActorStopped";
  constructor(readonly actor: string, cause: unknown) {
    super(`The actor "${actor}" has stopped${because(cause)}`, { cause });
  }
}

/** The pool stopped before it could answer. `cause` is the pool's error, if it has one. */
export class PoolStopped extends TaggedError {
  readonly _tag = "PoolStopped";
  constructor(readonly pool: string, cause: unknown) {
    super(`The pool "${pool}" has stopped${because(cause)}`, { cause });
  }
}

/** The group stopped before it could take or finish a job. `cause` is the group's error, if it has one. */
export class JobsStopped extends TaggedError {
  readonly _tag = "JobsStopped";
  constructor(readonly jobs: string, cause: unknown) {
    super(`The jobs "${jobs}" have stopped${because(cause)}`, { cause });
  }
}

/** `count` jobs of a group failed, or were cut short by a stop. `cause` is the first of their errors. */
export class JobsFailed extends TaggedError {
  readonly _tag = "JobsFailed";
  constructor(readonly jobs: string, readonly count: number, cause: unknown) {
    super(`${count} of the jobs "${jobs}" failed, the first with ${describe(cause)}`, { cause });
  }
}

function because(cause: unknown): string {
  return cause === undefined ? "" : `: ${describe(cause)}`;
}
