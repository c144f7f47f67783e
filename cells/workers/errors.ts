import { describe, TaggedError } from "../../loop/internal.ts";

/** A payload or an answer cannot be copied to another thread, or the event has a scene. */
export class NotCloneable extends TaggedError {
  readonly _tag = "NotCloneable";
  constructor(readonly topic: string, readonly part: "payload" | "answer" | "scene", why: string) {
    super(`The ${part} of "${topic}" cannot cross between threads: ${why}`);
  }
}

/** A worker ended unasked. `cause` is what it left uncaught, and is missing if it closed itself or exited. */
export class WorkerCrashed extends TaggedError {
  readonly _tag = "WorkerCrashed";
  constructor(readonly id: string, uncaught?: { readonly cause: unknown }) {
    super(`A worker of cell "${id}" ${uncaught ? `crashed: ${describe(uncaught.cause)}` : "exited"}`, uncaught);
  }
}

/** A worker took too long to start, or to get on with its work. `timeout` is in milliseconds. */
export class WorkerTimedOut extends TaggedError {
  readonly _tag = "WorkerTimedOut";
  constructor(readonly id: string, readonly waitedFor: "start" | "progress", readonly timeout: number) {
    super(`A worker of cell "${id}" ${waitedFor === "start" ? "did not start" : "made no progress"} in ${timeout} ms`);
  }
}

/** A module cannot be loaded, or its default export is no behavior and makes none. */
export class NoBehavior extends TaggedError {
  readonly _tag = "NoBehavior";
  constructor(readonly module: string, cause: unknown) {
    super(`The module ${module} gives no behavior: ${describe(cause)}`, { cause });
  }
}

/** A cell with workers was started on another runtime than Deno. */
export class NeedsDeno extends TaggedError {
  readonly _tag = "NeedsDeno";
  constructor() {
    super("Running a behavior in workers needs Deno");
  }
}
