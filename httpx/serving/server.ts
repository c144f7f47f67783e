import type * as Context from "effect/Context";
import type * as Duration from "effect/Duration";
import * as Effect from "effect/Effect";
import type * as Scope from "effect/Scope";
import { InvalidOption, type Name, type Observable } from "../../loop/mod.ts";
import {
  checked,
  countOption,
  FailureLog,
  fork,
  type Incarnation,
  Lifecycle,
  logFailure,
  millisOption,
  nameOption,
} from "../../loop/internal.ts";
import { Dispatcher, type FinishedRequest } from "./dispatcher.ts";
import { PortInUse, ServeFailed } from "../http/errors.ts";
import { list, type RouteEntry } from "../routing/listing.ts";
import { problem } from "../http/problem.ts";
import type { AnyRoute, Route, RouteServices } from "../routing/router.ts";
import { type HandlerOptions, type OptionServices, readSettings } from "../handler/settings.ts";
import { InFlightRequests } from "../exchange/in_flight_requests.ts";

/** A router on a socket. */
export interface HttpServer extends Observable<PortInUse | ServeFailed> {
  /** Where it can be reached from this machine, without a final slash: `http://127.0.0.1:8000`. */
  readonly url: string;
  /** The port that it got. A restart keeps it. */
  readonly port: number;
}

/** The options of `Httpx.serve`. */
export interface ServeOptions extends HandlerOptions {
  /** The default is 8000. Zero takes any free port. */
  readonly port?: number;
  /** The address to listen on. The default is `0.0.0.0`, which is every interface. */
  readonly hostname?: string;
  /** How long running requests have to finish after a stop. The default is 5 seconds. */
  readonly drainTimeout?: Duration.Input;
  /** The name in its errors and log lines. The default is `server`. */
  readonly name?: Name;
  /** A certificate chain and its key in PEM form, to serve HTTPS. */
  readonly tls?: { readonly cert: string; readonly key: string };
}

/** How long the finalizers of interrupted requests may take. */
const FINALIZER_MILLIS = 5000;

/** How long the last answers have to leave. Deno cannot close a connection whose client has stopped reading. */
const FLUSH_MILLIS = 250;

/** The implementation of `HttpServer`. */
export class RunningServer extends Lifecycle<PortInUse | ServeFailed> implements HttpServer {
  #port: number;
  readonly #hostname: string;
  readonly #tls: ServeOptions["tls"];
  readonly #drainTimeout: number;
  readonly #dispatcher: Dispatcher;
  readonly #listeners = new Set<(request: FinishedRequest) => void>();

  /** It throws `InvalidOption`. */
  constructor(router: AnyRoute, options: ServeOptions, services: Context.Context<Scope.Scope>) {
    const settings = readSettings(options, ["port", "hostname", "drainTimeout", "name", "tls"]);
    super("server", nameOption("name", options.name, "server"), services);
    const { port, hostname = "0.0.0.0", tls } = options;
    this.#port = countOption("port", port, 8000, 0, 65535);
    if (typeof hostname !== "string" || hostname === "") throw new InvalidOption("hostname", "an address", hostname);
    if (tls !== undefined && (typeof tls?.cert !== "string" || typeof tls.key !== "string")) {
      throw new InvalidOption("tls", "{ cert, key }, both in PEM form", "something else"); // The key stays out of logs.
    }
    this.#hostname = hostname.replace(/^\[(.*)\]$/, "$1");
    this.#tls = tls && { cert: tls.cert, key: tls.key };
    this.#drainTimeout = millisOption("drainTimeout", options.drainTimeout, 5000);
    this.#dispatcher = new Dispatcher(router, settings);
  }

  get port(): number {
    return this.#port;
  }

  get url(): string {
    const host = this.#hostname === "0.0.0.0" ? "127.0.0.1" : this.#hostname === "::" ? "::1" : this.#hostname;
    return `${this.#tls ? "https" : "http"}://${host.includes(":") ? `[${host}]` : host}:${this.#port}`;
  }

  /** Its routes as they are now. */
  get routes(): RouteEntry[] {
    return list(this.#dispatcher.router);
  }

  /** Calls `listener` for each request that gets its response, in every life. Gives the function that takes it off. */
  onRequest(listener: (request: FinishedRequest) => void): () => void {
    const listeners = this.#listeners;
    const log = new FailureLog(this.services);
    const guarded = (request: FinishedRequest): void => {
      try {
        listener(request);
      } catch (error) {
        log.warn(() => `A listener of "${this.name}" failed`, error);
      }
    };
    listeners.add(guarded);
    this.#dispatcher.onFinished ??= (request) => listeners.forEach((tell) => tell(request));
    return () => {
      listeners.delete(guarded);
      if (listeners.size === 0) this.#dispatcher.onFinished = undefined;
    };
  }

  protected run(life: Incarnation): Effect.Effect<void, PortInUse | ServeFailed> {
    const inFlight = new InFlightRequests(life.services);
    return Effect.gen({ self: this }, function* () {
      const server = yield* Effect.try({ try: () => this.#bind(inFlight), catch: (cause) => this.#refusal(cause) });
      this.#port = server.addr.port;
      const lost = (cause: unknown): void => void (life.stopping || life.fail(new ServeFailed(this.name, cause)));
      server.finished.then(() => lost(new Error("The listener has closed")), lost);
      life.ready();
      yield* life.whenStopping;
      yield* this.#drain(server, inFlight);
    });
  }

  #bind(inFlight: InFlightRequests): Deno.HttpServer<Deno.NetAddr> {
    if (typeof Deno === "undefined") throw new Error("Httpx.serve needs Deno; elsewhere, use Httpx.handler");
    const dispatcher = this.#dispatcher;
    const onError = (error: unknown): Response => {
      const cutOff = inFlight.draining && error instanceof DOMException && error.name === "AbortError";
      if (!cutOff) logFailure(inFlight.services, "Error", `"${this.name}" could not send a response`, error);
      return problem(500);
    };
    return Deno.serve(
      { port: this.#port, hostname: this.#hostname, ...this.#tls, onListen() {}, onError },
      (request, info) => dispatcher.answer(request, info, inFlight),
    );
  }

  #refusal(cause: unknown): PortInUse | ServeFailed {
    const taken = cause instanceof Error && cause.name === "AddrInUse";
    return taken ? new PortInUse(this.#hostname, this.#port, cause) : new ServeFailed(this.name, cause);
  }

  #drain(server: Deno.HttpServer, inFlight: InFlightRequests): Effect.Effect<void> {
    const shutdown = server.shutdown().then(() => server.finished).catch(() => {});
    const closed = Effect.promise(() => shutdown);
    const within = (millis: number, wait: Effect.Effect<void>): Effect.Effect<boolean> =>
      Effect.map(Effect.timeoutOption(Effect.interruptible(wait), millis), (result) => result._tag === "Some");
    const warn = (text: string): void => void fork(inFlight.services, Effect.logWarning(`"${this.name}" ${text}`));

    return Effect.gen({ self: this }, function* () {
      inFlight.drain();
      if (yield* within(this.#drainTimeout, Effect.andThen(closed, inFlight.idle))) return;
      const open = inFlight.open.size;
      if (open > 0) warn(`interrupts the requests that outlasted its drainTimeout: ${open}`);
      inFlight.interrupt();
      if (!(yield* within(FINALIZER_MILLIS, inFlight.idle))) warn("gave up on the finalizers of its requests");
      if (yield* within(FLUSH_MILLIS, closed)) return;
      warn("has stopped, but a client still holds a connection");
      server.unref();
    });
  }
}

/**
 * Serves a router on `Deno.serve`, until the scope closes. A stop accepts nothing new, ends event streams and sockets,
 * gives running requests `drainTimeout` to finish, and then interrupts the rest.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { open } from "@tidewell/core/loop";
 * import { Httpx } from "@tidewell/core/httpx";
 *
 * await using app = await open(Httpx.serve(() => new Response("Hello"), { port: 0, hostname: "127.0.0.1" }));
 * assert.equal(await (await fetch(app.value.url)).text(), "Hello");
 * ```
 */
export function serve<T extends Route, O extends ServeOptions = Record<never, never>>(
  router: T,
  options?: O & ServeOptions,
): Effect.Effect<
  HttpServer,
  InvalidOption | PortInUse | ServeFailed,
  Scope.Scope | RouteServices<T> | OptionServices<O>
> {
  return Effect.contextWith((services: Context.Context<Scope.Scope>) =>
    Effect.flatMap(checked(() => new RunningServer(router, options ?? {}, services)), (server) => server.launch)
  );
}
