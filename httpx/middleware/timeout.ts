import type * as Duration from "effect/Duration";
import * as Effect from "effect/Effect";
import { fork, periodOption } from "../../loop/internal.ts";
import type { HttpMiddleware } from "../context.ts";
import { noteUpgrade } from "../exchange/delivery.ts";
import { discard } from "../http/headers.ts";
import { problem } from "../http/problem.ts";
import { exchangeOf } from "../handler/request_context.ts";

/**
 * Answers 503 if the response is not ready in time. An Effect handler is interrupted, and `context.signal` aborts. A
 * streamed body may take as long as it likes.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import * as Effect from "effect/Effect";
 * import { Httpx } from "@tidewell/core/httpx";
 *
 * const app = Httpx.handler(() => Effect.never, { middleware: [Httpx.timeout("10 millis")] });
 * assert.equal((await app(new Request("http://localhost/"))).status, 503);
 * ```
 */
export function timeout(duration: Duration.Input): HttpMiddleware {
  const millis = periodOption("duration", duration);
  const detail = `The request took longer than ${millis} ms`;
  return (_request, context, next) => {
    const answer = next();
    if (answer instanceof Response) return answer;
    const exchange = exchangeOf(context);
    return new Promise<Response>((resolve) => {
      let late = false;
      const timer = fork(
        exchange.services,
        Effect.delay(
          Effect.sync(() => {
            late = true;
            noteUpgrade(exchange);
            exchange.abandon(new DOMException(detail, "TimeoutError"));
            resolve(problem(503, detail));
          }),
          millis,
        ),
      );
      answer.then((response) => {
        timer.interruptUnsafe();
        if (late) discard(response);
        else resolve(response);
      });
    });
  };
}
