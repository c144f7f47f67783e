import { Cause } from "../../loop/effect.ts";
import { InvalidOption } from "../../loop/mod.ts";
import { describe, knownOptions, TaggedError } from "../../loop/internal.ts";

/** What an `HttpError` can carry beside its status and detail. */
export interface HttpErrorOptions {
  /** Headers of the answer, such as `Retry-After`. */
  readonly headers?: Readonly<Record<string, string>>;
  /** Further members of the problem document. */
  readonly extensions?: Readonly<Record<string, unknown>>;
  /** What led to it. The client never sees this. */
  readonly cause?: unknown;
}

/** Thrown, rejected with or failed with, it becomes an answer with this status. The client reads `detail`. */
export class HttpError extends TaggedError {
  readonly _tag = "HttpError";
  /** Headers of the answer. */
  readonly headers: Readonly<Record<string, string>>;
  /** Further members of the problem document. */
  readonly extensions: Readonly<Record<string, unknown>>;

  constructor(readonly status: number, readonly detail?: string, options: HttpErrorOptions = {}) {
    super(detail === undefined ? `Status ${status}` : `Status ${status}: ${detail}`, options);
    knownOptions(options, ["headers", "extensions", "cause"]);
    if (!Number.isInteger(status) || status < 400 || status > 599) {
      throw new InvalidOption("status", "a whole number from 400 to 599", status);
    }
    this.headers = options.headers ?? {};
    this.extensions = options.extensions ?? {};
  }
}

/** Two routes take the same requests. Nothing was built or changed. */
export class RouteConflict extends TaggedError {
  readonly _tag = "RouteConflict";
  constructor(readonly first: string, readonly second: string) {
    super(`The routes "${first}" and "${second}" cannot be told apart`);
  }
}

/** A server could not start, because something else listens on its port. */
export class PortInUse extends TaggedError {
  readonly _tag = "PortInUse";
  constructor(readonly hostname: string, readonly port: number, cause: unknown) {
    super(`Port ${port} on ${hostname} is in use`, { cause });
  }
}

/** A server could not listen for another reason than a taken port, or its listener ended unasked. */
export class ServeFailed extends TaggedError {
  readonly _tag = "ServeFailed";
  constructor(readonly server: string, cause: unknown) {
    super(`"${server}" cannot serve: ${describe(cause)}`, { cause });
  }
}

/** What a Promise rejected with, where `Effect.tryPromise` has wrapped it. Any other error is returned as it is. */
export function unwrapped(error: unknown): unknown {
  return Cause.isUnknownError(error) ? error.cause : error;
}
