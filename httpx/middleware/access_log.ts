import { Effect } from "../../loop/effect.ts";
import { fork, knownOptions, optionalFunction, printable, runWork, warnIfUnrun } from "../../loop/internal.ts";
import type { HttpMiddleware } from "../context.ts";
import { withResponse } from "../http/headers.ts";
import { exchangeOf } from "../handler/request_context.ts";

/** What the access log knows of a request. */
export interface AccessLogEntry {
  /** The request's method. */
  readonly method: string;
  /** The path without the query, which may hold secrets. */
  readonly path: string;
  /** The pattern that matched, if one did. */
  readonly route: string | undefined;
  /** The status of the answer. 499 is a client that left before it. */
  readonly status: number;
  /** The milliseconds until the response was ready. */
  readonly duration: number;
  /** As in the context. */
  readonly remoteAddress: string | undefined;
  /** From `Httpx.requestId`. */
  readonly requestId: string | undefined;
}

/** The options of `Httpx.accessLog`. */
export interface AccessLogOptions {
  /** Takes each entry, in place of a line to Effect's logger. The response does not wait for it, or fail with it. */
  readonly write?: (entry: AccessLogEntry) => unknown;
}

/**
 * Logs a line for each request, such as `127.0.0.1 GET /users/7 200 0.4 ms`.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Httpx } from "@tidewell/core/httpx";
 *
 * const statuses: number[] = [];
 * const log = Httpx.accessLog({ write: ({ status }) => statuses.push(status) });
 * await Httpx.handler(Httpx.routes({}), { middleware: [log] })(new Request("http://localhost/"));
 * assert.deepEqual(statuses, [404]);
 * ```
 */
export function accessLog(options: AccessLogOptions = {}): HttpMiddleware {
  knownOptions(options, ["write"]);
  const write = optionalFunction("write", options.write) ?? logLine;
  return ({ method }, context, next) => {
    const exchange = exchangeOf(context);
    const { remoteAddress, path } = context;
    const began = exchange.now;
    return withResponse(next(), (response) => {
      const { route, locals: { requestId } } = context;
      const duration = exchange.now - began;
      const entry = { method, path, route, status: response.status, duration, remoteAddress, requestId };
      exchange.hold();
      fork(exchange.inFlight.services, runWork(() => write(entry))).addObserver((exit) => {
        if (exit._tag === "Success") warnIfUnrun(exchange.inFlight.services, "The write of accessLog", exit.value);
        exchange.conclude("The access log failed", exit);
      });
      return response;
    });
  };
}

function logLine({ remoteAddress = "-", method, path, status, duration, requestId }: AccessLogEntry): unknown {
  const line = `${remoteAddress} ${method} ${path.slice(0, 2000)} ${status} ${duration.toFixed(1)} ms`;
  return Effect.logInfo(printable(requestId === undefined ? line : `${line} ${requestId}`));
}
