import { countOption, knownOptions } from "../../loop/internal.ts";
import type { HttpMiddleware, NextHandler } from "../context.ts";
import { withResponse } from "../http/headers.ts";
import { problem } from "../http/problem.ts";

/** The options of `Httpx.concurrencyLimit`. */
export interface ConcurrencyLimitOptions {
  /** The most requests that are worked on at once. */
  readonly limit: number;
  /** How many more may wait for their turn. The default is none. */
  readonly queue?: number;
}

/**
 * Answers 503 when too many requests are being worked on. A request has its place until its response is ready.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Httpx } from "@tidewell/core/httpx";
 *
 * const slow = () => Promise.resolve(new Response());
 * const app = Httpx.handler(slow, { middleware: [Httpx.concurrencyLimit({ limit: 1 })] });
 * const answers = await Promise.all([1, 2].map(() => app(new Request("http://localhost/"))));
 * assert.deepEqual(answers.map(({ status }) => status), [200, 503]);
 * ```
 */
export function concurrencyLimit(options: ConcurrencyLimitOptions): HttpMiddleware {
  knownOptions(options, ["limit", "queue"]);
  const limit = countOption("limit", options.limit);
  const queue = countOption("queue", options.queue, 0, 0);
  const waiting = new Set<() => void>();
  let running = 0;

  /** The place passes straight to the longest waiter, so that a newcomer cannot take it in between. */
  const work = (next: NextHandler): Response | Promise<Response> =>
    withResponse(next(), (response) => {
      const [wake] = waiting;
      if (wake === undefined) running--;
      else wake();
      return response;
    });

  return (_request, context, next) => {
    if (running < limit) {
      running++;
      return work(next);
    }
    if (waiting.size >= queue) return problem(503, "The server is busy", { headers: { "retry-after": "1" } });
    const signal = context.signal;
    signal.throwIfAborted();
    return new Promise<void>((resolve, reject) => {
      const wake = (): void => {
        waiting.delete(wake);
        resolve();
      };
      waiting.add(wake);
      signal.addEventListener("abort", () => {
        if (waiting.delete(wake)) reject(signal.reason);
      });
    }).then(() => work(next));
  };
}
