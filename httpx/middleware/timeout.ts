import { type Duration, Effect } from "../../loop/effect.ts";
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
    const exchange = exchangeOf(context);
    const deadline = { dueAt: exchange.now + millis, detail };
    const answer = next();
    if (answer instanceof Response) return answer;

    const lift = exchange.addDeadline(deadline);
    const expire = (): Response => {
      noteUpgrade(exchange);
      exchange.abandon(new DOMException(detail, "TimeoutError"));
      return problem(503, detail);
    };
    // The clock decides and not the timer, which a busy event loop runs late.
    const judge = (response: Response): Response => {
      lift();
      if (exchange.now < deadline.dueAt || response.status === 101) return response;
      discard(response);
      return expire();
    };
    return new Promise<Response>((resolve) => {
      let expired = false;
      const onDue = Effect.sync(() => {
        expired = true;
        resolve(expire());
      });
      const timer = fork(exchange.services, Effect.delay(onDue, Math.max(0, deadline.dueAt - exchange.now)));
      answer.then((response) => {
        timer.interruptUnsafe();
        if (expired) discard(response);
        else resolve(judge(response));
      });
    });
  };
}
