import { type Duration, Effect, Fiber } from "../../loop/effect.ts";
import { fork, knownOptions, millisOption } from "../../loop/internal.ts";
import { HttpError } from "../http/errors.ts";
import { asksForWebSocket } from "../http/headers.ts";
import type { Exchange } from "./exchange.ts";

/** The options of `context.upgrade`. */
export interface WebSocketUpgradeOptions {
  /** The subprotocol to speak. A client that does not offer it gets a 400. */
  readonly protocol?: string;
  /** How long a client may leave a ping unanswered. Zero is for ever. The default is Deno's. */
  readonly idleTimeout?: Duration.Input;
}

/** An upgraded connection. */
export interface WebSocketUpgrade {
  /** It opens once the response has been sent. */
  readonly socket: WebSocket;
  /** What the handler answers with. */
  readonly response: Response;
}

/** How long a stopping server waits for the client's half of the closing handshake. */
const GOODBYE_MILLIS = 1000;

/** How long a socket has to open. Deno gives no event at all for one whose client left before the answer. */
const OPENING_MILLIS = 5000;

/** Upgrades a request. Its scope and its scene last until the socket closes. */
export function upgrade(exchange: Exchange, options: WebSocketUpgradeOptions = {}): WebSocketUpgrade {
  knownOptions(options, ["protocol", "idleTimeout"]);
  const idle = options.idleTimeout === undefined ? {} : { idleTimeout: idleSeconds(options.idleTimeout) };
  const { request, inFlight } = exchange;
  if (!asksForWebSocket(request)) {
    throw new HttpError(426, "This path takes WebSocket connections", { headers: { upgrade: "websocket" } });
  }
  if (exchange.abandoned) throw exchange.abandoned;
  if (inFlight.draining) throw new HttpError(503, "The server is stopping");
  if (typeof Deno === "undefined") throw new Error("A WebSocket upgrade needs Deno");
  exchange.unwatchClient();
  const { socket, response } = handshake(request, { protocol: options.protocol, ...idle });

  let goodbye: ReturnType<typeof setTimeout> | undefined;
  let open = true;
  const onClose = (): void => {
    if (!open) return;
    open = false;
    clearTimeout(goodbye);
    exchange.leave("The socket has closed");
    exchange.release();
  };
  exchange.upgraded = response;
  exchange.hold();
  socket.addEventListener("close", onClose);
  exchange.onUpgradeSent = () => {
    const giveUp = Effect.sync(() => {
      socket.addEventListener("open", () => socket.close());
      onClose();
    });
    const timer = Fiber.runIn(fork(exchange.services, Effect.delay(giveUp, OPENING_MILLIS)), exchange.scope);
    socket.addEventListener("open", () => timer.interruptUnsafe());
  };
  exchange.onDrain = () => {
    // 1001, "going away", is for servers, but the API that Deno shares with browsers may refuse it.
    try {
      socket.close(1001, "The server is stopping");
    } catch {
      socket.close(1000, "The server is stopping");
    }
    goodbye = setTimeout(onClose, GOODBYE_MILLIS);
  };
  return { socket, response };
}

function idleSeconds(input: Duration.Input): number {
  const millis = millisOption("idleTimeout", input);
  return millis === Infinity ? 0 : Math.ceil(millis / 1000);
}

function handshake(request: Request, options: { protocol?: string; idleTimeout?: number }): WebSocketUpgrade {
  try {
    return Deno.upgradeWebSocket(request, options);
  } catch (cause) {
    if (!(cause instanceof TypeError)) throw cause;
    throw new HttpError(400, "The WebSocket handshake lacks a header, or the subprotocol", { cause });
  }
}
