import { runInAsyncContext } from "../../loop/internal.ts";
import type { Exchange } from "./exchange.ts";
import { canCopy, discard, isEventStream, withBody, withoutBody } from "../http/headers.ts";
import { isStreamed, wasUpgraded } from "../http/native.ts";
import { problem } from "../http/problem.ts";

/** Hands a response over, and sees to it that the request ends once the response has been sent. */
export function deliver(exchange: Exchange, response: Response, head: boolean): Response {
  exchange.unwatchClient();
  if (exchange.upgraded !== undefined) {
    // A socket that the context opened ends the request when it closes.
    if (exchange.onUpgradeSent) exchange.onUpgradeSent();
    else exchange.end();
    return exchange.upgraded;
  }
  if (head) {
    exchange.end();
    return withoutBody(response, exchange.arrival.protocol);
  }
  const streamed = isStreamed(response);
  if (streamed ?? (exchange.hasResources || isEventStream(response))) {
    if (response.body !== null && !response.body.locked && canCopy(response)) {
      return follow(exchange, response, response.body.getReader());
    }
  }
  exchange.end();
  return response;
}

/** Hands over a response that is yet to come, through `finish`. A server whose time is up answers in its place. */
export function deliverLater(
  exchange: Exchange,
  answer: Promise<Response>,
  finish: (response: Response) => Response,
): Promise<Response> {
  exchange.hold();
  exchange.expectWait();
  return new Promise((resolve) => {
    let answered = false;
    const give = (response: Response): void => {
      if (answered) return discard(response);
      answered = true;
      exchange.onInterrupt = undefined;
      resolve(finish(response));
      exchange.release();
    };
    const interrupt = (): void => {
      noteUpgrade(exchange);
      give(problem(503, "The server has stopped"));
    };
    // V8 puts a function that is written straight into a field in the old generation, and all it holds then follows.
    exchange.onInterrupt = interrupt;
    answer.then(give);
  });
}

/** Finds out whether the handler has called `Deno.upgradeWebSocket` itself. From then on only a 101 will do. */
export function noteUpgrade(exchange: Exchange, response?: Response): void {
  if (exchange.upgraded !== undefined || !exchange.overSocket || !wasUpgraded(exchange.request)) return;
  exchange.upgraded = response ?? new Response(null, { status: 101 });
}

/** Passes a body on piece by piece, as the client takes it, so that its end is known and can be brought about. */
function follow(exchange: Exchange, response: Response, reader: ReadableStreamDefaultReader<Uint8Array>): Response {
  let open = true;
  /** Ends the request, once. With `why` the body is unfinished, and its producer is told. */
  const close = (why?: string): boolean => {
    if (!open) return false;
    open = false;
    if (why === undefined) exchange.end();
    else {
      exchange.leave(why);
      runInAsyncContext(exchange.arrival.asyncContext, () => reader.cancel(exchange.abandoned).catch(() => {}));
    }
    exchange.release();
    return true;
  };

  exchange.hold();
  const body = new ReadableStream<Uint8Array>({
    start(controller): void {
      exchange.onInterrupt = () => {
        if (close("The server has stopped")) controller.error(exchange.abandoned);
      };
      if (!isEventStream(response)) return;
      exchange.onDrain = () => {
        if (close("The server is stopping")) controller.close();
      };
      if (exchange.inFlight.draining) exchange.drain();
    },
    async pull(controller): Promise<void> {
      try {
        const piece = await reader.read();
        if (!open) return;
        if (!piece.done) controller.enqueue(piece.value);
        else if (close()) controller.close();
      } catch (error) {
        if (!close()) return;
        exchange.noteBodyFailure(error);
        controller.error(error);
      }
    },
    cancel(): void {
      close("The client has left");
    },
  }, { highWaterMark: 0 });
  return withBody(response, body);
}
