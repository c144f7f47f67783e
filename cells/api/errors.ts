import type { Duration } from "../../loop/effect.ts";
import { dueOption } from "./due.ts";
import type { StandardSchemaV1 } from "effect/StandardSchema";
import { describe, TaggedError } from "../../loop/internal.ts";
import { summarize } from "./schema.ts";

/** A behavior could not be made, or its `init` failed. No cell was started. */
export class CellInit extends TaggedError {
  readonly _tag = "CellInit";
  constructor(readonly id: string, cause: unknown) {
    super(`Cell "${id}" could not start: ${describe(cause)}`, { cause });
  }
}

/** A cell's `recover` schedule gave up. `cause` is the last failure. */
export class CannotRecover extends TaggedError {
  readonly _tag = "CannotRecover";
  constructor(readonly id: string, cause: unknown) {
    super(`Cell "${id}" cannot recover, as its schedule has ended: ${describe(cause)}`, { cause });
  }
}

/** A behavior's own `recover` failed. */
export class EventRecovering extends TaggedError {
  readonly _tag = "EventRecovering";
  constructor(readonly id: string, cause: unknown) {
    super(`Cell "${id}" failed while it was recovering: ${describe(cause)}`, { cause });
  }
}

/** A cell failed more often than its intensity allows. `cause` is the last failure. */
export class RecoveredTooOften extends TaggedError {
  readonly _tag = "RecoveredTooOften";
  constructor(readonly id: string, readonly restarts: number, readonly within: number, cause: unknown) {
    const advice = "With the option `intensity: false`, failed events never end a cell";
    super(`Cell "${id}" failed more than ${restarts} times in ${within} ms: ${describe(cause)}. ${advice}`, { cause });
  }
}

/** A running cell has this id already. */
export class DuplicateId extends TaggedError {
  readonly _tag = "DuplicateId";
  constructor(readonly id: string) {
    super(`There is a cell "${id}" already`);
  }
}

/** The environment has no such cell. */
export class InvalidId extends TaggedError {
  readonly _tag = "InvalidId";
  constructor(readonly id: string, readonly environment: string) {
    super(`There is no cell "${id}" in the environment "${environment}"`);
  }
}

/** A stop went through, but the `terminate` or a finalizer of this cell failed. */
export class ExecuteId extends TaggedError {
  readonly _tag = "ExecuteId";
  constructor(readonly id: string, cause: unknown) {
    super(`Cell "${id}" did not end cleanly: ${describe(cause)}`, { cause });
  }
}

/** An event's topic was empty, or no string. */
export class NoTopic extends TaggedError {
  readonly _tag = "NoTopic";
  constructor(readonly topic: unknown) {
    super(`An event needs a topic, a string that is not empty, but got ${describe(topic, 80)}`);
  }
}

/** A behavior responded to an event that is no request. */
export class NoRequest extends TaggedError {
  readonly _tag = "NoRequest";
  constructor(readonly topic: string) {
    super(`The event "${topic}" is no request and has no id, so it takes no answer`);
  }
}

/** The cell or environment has ended. */
export class Inactive extends TaggedError {
  readonly _tag = "Inactive";
  constructor(readonly subject: "cell" | "environment", readonly id: string) {
    super(`The ${subject} "${id}" has ended`);
  }
}

/** The environment is stopping, and takes nothing new from outside. */
export class Stopping extends TaggedError {
  readonly _tag = "Stopping";
  constructor(readonly id: string) {
    super(`The environment "${id}" is stopping`);
  }
}

const AWAITED = {
  room: "had no room",
  answer: "gave no answer",
  stop: "did not finish its work",
  attempt: "did not finish an event",
} as const;

/** A cell took too long to make room, to answer, to stop or to finish an attempt. `timeout` is in milliseconds. */
export class CellTimeout extends TaggedError {
  readonly _tag = "CellTimeout";
  constructor(
    readonly id: string,
    readonly waitedFor: "room" | "answer" | "stop" | "attempt",
    readonly timeout: number,
  ) {
    super(`Cell "${id}" ${AWAITED[waitedFor]} within ${timeout} ms${waitedFor === "attempt" ? ", its `timeout`" : ""}`);
  }
}

/** The caller of a request had given up before its turn came, so `dropExpired` kept it from running. */
export class RequestExpired extends TaggedError {
  readonly _tag = "RequestExpired";
  constructor(readonly id: string, readonly topic: string) {
    super(`Cell "${id}" dropped the request ${describe(topic, 80)}, since its caller had given up`);
  }
}

/** A durable cell did something, or was sent something, that cannot be stored. */
export class NotDurable extends TaggedError {
  readonly _tag = "NotDurable";
  constructor(readonly id: string, readonly action: string, advice?: string) {
    super(
      advice === undefined
        ? `The partitioned cell "${id}" cannot ${action}, since only what an event causes is saved`
        : `The durable cell "${id}" cannot ${action}. ${advice}`,
    );
  }
}

/** A behavior needs a scene, and the event has none. */
export class MissingScene extends TaggedError {
  readonly _tag = "MissingScene";
  constructor(readonly id: string, readonly topic: string) {
    super(`Cell "${id}" needs a scene, but the event "${topic}" has none`);
  }
}

/** A reply that crossed a worker or the network cannot be read. */
export class InvalidResponseEvent extends TaggedError {
  readonly _tag = "InvalidResponseEvent";
  constructor(readonly id: string, readonly topic: string, cause: unknown) {
    super(`The answer of "${id}" to "${topic}" is unreadable: ${describe(cause)}`, { cause });
  }
}

/** The answer to a request fails the request's schema. */
export class InvalidResponse extends TaggedError {
  readonly _tag = "InvalidResponse";
  constructor(readonly id: string, readonly topic: string, readonly issues: ReadonlyArray<StandardSchemaV1.Issue>) {
    super(`The answer of cell "${id}" to "${topic}" is invalid: ${summarize(issues)}`);
  }
}

/** A payload from outside fails the cell's schema for its topic. The event was not accepted. */
export class InvalidPayload extends TaggedError {
  readonly _tag = "InvalidPayload";
  constructor(readonly id: string, readonly topic: string, readonly issues: ReadonlyArray<StandardSchemaV1.Issue>) {
    super(`The payload of "${topic}" for cell "${id}" is invalid: ${summarize(issues)}`);
  }
}

const BOUNDS = {
  capacity: (limit: number) => `with ${limit} events`,
  keyCapacity: (limit: number) => `for this key, which has ${limit} events waiting, its \`keyCapacity\``,
  maxBytes: (limit: number) => `with ${limit} bytes in its store, its \`maxBytes\``,
  deadLetters: (limit: number) => `with ${limit} bytes of dead letters, its \`maxBytes\`. Redrive or drop them`,
  schedules: (limit: number) => `with ${limit} scheduled events. A cell with a \`store\` can keep more`,
  messages: (limit: number) => `for this run, which takes ${limit} messages or 64 MiB of them`,
} as const;

/** A cell dropped or refused an event, since it holds `limit` of what `bound` names. */
export class MailboxFull extends TaggedError {
  readonly _tag = "MailboxFull";
  constructor(
    readonly id: string,
    readonly limit: number,
    readonly bound: "capacity" | "keyCapacity" | "maxBytes" | "deadLetters" | "schedules" | "messages" = "capacity",
  ) {
    super(`The mailbox of cell "${id}" is full, ${BOUNDS[bound](limit)}`);
  }
}

/** A cell asked for something that can only come after its own work has ended. `path` goes round the cycle. */
export class RequestCycle extends TaggedError {
  readonly _tag = "RequestCycle";
  constructor(readonly path: ReadonlyArray<string>) {
    super(`These cells would wait for each other for ever: ${path.map((id) => `"${id}"`).join(" → ")}`);
  }
}

/** The cell has no event with this id, or no longer remembers it. */
export class UnknownEvent extends TaggedError {
  readonly _tag = "UnknownEvent";
  constructor(readonly cell: string, readonly id: string, what: "event" | "open run" = "event") {
    const why = what === "event" ? ". It was purged, forgotten or never emitted" : "";
    super(`Cell "${cell}" knows no ${what} with the id ${describe(id, 80)}${why}`);
  }
}

/** An event was ended by `cancel` or `purge`. */
export class Cancelled extends TaggedError {
  readonly _tag = "Cancelled";
  constructor(readonly cell: string) {
    super(`The event was cancelled in cell "${cell}"`);
  }
}

/** Throw it from `process` to have the event run again later. That is no failure, and uses up no attempt. */
export class RetryAfter extends TaggedError {
  readonly _tag = "RetryAfter";
  /** When to run it, in milliseconds: from now, or since 1970. */
  readonly due: { readonly delay: number } | { readonly at: number };
  /** @throws {InvalidOption} If `when` is no duration or date. */
  constructor(when: Duration.Input | Date) {
    super("The event is to run again later");
    this.due = dueOption(when);
  }
}

/** A step of a workflow has had its last attempt, or the child of a `call` has failed. `cause` says why. */
export class StepFailed extends TaggedError {
  readonly _tag = "StepFailed";
  /** What the step has thrown, as it was stored. */
  declare readonly cause: Error;
  constructor(readonly step: string, cause: unknown) {
    super(`The step ${describe(step, 80)} failed: ${describe(cause)}`, { cause });
  }
}

/** The code of a workflow breaks one of its rules, or does not fit what a run has stored. */
export class InvalidWorkflow extends TaggedError {
  readonly _tag = "InvalidWorkflow";
  constructor(readonly id: string, problem: string) {
    super(`The workflow "${id}" ${problem}`);
  }
}
