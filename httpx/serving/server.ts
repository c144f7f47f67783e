import { type Context, type Duration, Effect, type Scope } from "../../loop/effect.ts";
import { InvalidOption, type Name, type Observable } from "../../loop/mod.ts";
import {
  checked,
  countOption,
  type Incarnation,
  Lifecycle,
  logFailure,
  millisOption,
  nameOption,
  runWithoutAsyncContext,
  SECRET,
} from "../../loop/internal.ts";
import { Dispatcher } from "./dispatcher.ts";
import { PortInUse, ServeFailed } from "../http/errors.ts";
import type { FinishedRequest, RequestSource } from "../routing/request_source.ts";
import { problem } from "../http/problem.ts";
import type { AnyRoute, Route, RouteServices } from "../routing/router.ts";
import { type HandlerOptions, type OptionServices, readSettings } from "../handler/settings.ts";
import { Listener } from "./listener.ts";
import { endsWithin, InFlightRequests, type Progress } from "../exchange/in_flight_requests.ts";

/** A router on a socket. */
export interface HttpServer extends Observable<PortInUse | ServeFailed> {
  /** Where it can be reached from this machine, without a final slash: `http://127.0.0.1:8000`. */
  readonly url: string;
  /** The port that it got. A restart keeps it. */
  readonly port: number;
}

/** The options of `Httpx.serve`. */
export interface ServeOptions extends HandlerOptions {
  /**
   * Zero takes any free port.
   * @default 8000
   */
  readonly port?: number;
  /**
   * The address to listen on. The default is every interface.
   * @default "0.0.0.0"
   */
  readonly hostname?: string;
  /**
   * How long running requests have to finish after a stop.
   * @default "5 seconds"
   */
  readonly drainTimeout?: Duration.Input;
  /**
   * The name in its errors and log lines.
   * @default "server"
   */
  readonly name?: Name;
  /** A certificate chain and its key in PEM form, to serve HTTPS. */
  readonly tls?: { readonly cert: string; readonly key: string };
}

/** How long the last answers have to leave. Deno cannot close a connection whose client has stopped reading. */
const FLUSH_MILLIS = 250;

/** The implementation of `HttpServer`. */
export class RunningServer extends Lifecycle<PortInUse | ServeFailed> implements HttpServer, RequestSource {
  readonly #listener: Listener;
  readonly #drainTimeout: number;
  readonly #dispatcher: Dispatcher;
  #inFlight: InFlightRequests | undefined;

  /** It throws `InvalidOption`. */
  constructor(router: AnyRoute, options: ServeOptions, services: Context.Context<Scope.Scope>) {
    const settings = readSettings(options, ["port", "hostname", "drainTimeout", "name", "tls"]);
    super("server", nameOption("name", options.name, "server"), services);
    const { port, hostname = "0.0.0.0", tls } = options;
    if (typeof hostname !== "string" || hostname === "") throw new InvalidOption("hostname", "an address", hostname);
    if (tls !== undefined && (typeof tls?.cert !== "string" || typeof tls.key !== "string")) {
      throw new InvalidOption("tls", "{ cert, key }, both in PEM form", SECRET);
    }
    this.#listener = new Listener({
      port: countOption("port", port, 8000, 0, 65535),
      hostname: hostname.replace(/^\[(.*)\]$/, "$1"),
      tls: tls && { cert: tls.cert, key: tls.key },
    });
    this.#drainTimeout = millisOption("drainTimeout", options.drainTimeout, 5000);
    this.#dispatcher = new Dispatcher(router, settings);
  }

  get port(): number {
    return this.#listener.port;
  }

  get url(): string {
    return this.#listener.url;
  }

  get router(): AnyRoute {
    return this.#dispatcher.router;
  }

  get openRequests(): Progress[] {
    return this.#inFlight?.progress ?? [];
  }

  onRequest(listener: (request: FinishedRequest) => void): void {
    this.#dispatcher.onRequest(listener);
  }

  protected run(life: Incarnation): Effect.Effect<void, PortInUse | ServeFailed> {
    const inFlight = new InFlightRequests(life.services);
    this.#inFlight = inFlight;
    return Effect.gen({ self: this }, function* () {
      // A restart may be asked for by a request, whose async context must not become that of all the others.
      const bind = (): Deno.HttpServer[] => runWithoutAsyncContext(() => this.#bind(inFlight));
      const servers = yield* Effect.try({ try: bind, catch: (cause) => this.#bindError(cause) });
      const lost = (cause: unknown): void => {
        if (!life.stopping) life.fail(new ServeFailed(this.name, cause));
      };
      for (const { finished } of servers) finished.then(() => lost(new Error("The listener has closed")), lost);
      this.#dispatcher.announce(this.url);
      life.ready();
      yield* life.whenStopping;
      yield* this.#drain(servers, inFlight);
    });
  }

  #bind(inFlight: InFlightRequests): Deno.HttpServer[] {
    const dispatcher = this.#dispatcher;
    return this.#listener.bind({
      handler: (request, info) => dispatcher.answer(request, info, inFlight),
      onError: (error) => {
        const cutOff = inFlight.draining && error instanceof DOMException && error.name === "AbortError";
        if (!cutOff) logFailure(inFlight.services, "Error", `"${this.name}" could not send a response`, error);
        return problem(500);
      },
      onAddedFailed: (error) => {
        logFailure(inFlight.services, "Error", `"${this.name}" cannot listen on DENO_SERVE_ADDRESS`, error);
      },
    });
  }

  #bindError(cause: unknown): PortInUse | ServeFailed {
    const { hostname, port } = this.#listener;
    const taken = cause instanceof Error && cause.name === "AddrInUse";
    return taken ? new PortInUse(hostname, port, cause) : new ServeFailed(this.name, cause);
  }

  #drain(servers: ReadonlyArray<Deno.HttpServer>, inFlight: InFlightRequests): Effect.Effect<void> {
    const shutdown = Promise.allSettled(servers.map((server) => server.shutdown().then(() => server.finished)));
    const closed = Effect.asVoid(Effect.promise(() => shutdown));
    return Effect.gen({ self: this }, function* () {
      if (yield* inFlight.finish(`"${this.name}"`, this.#drainTimeout, closed)) return;
      if (yield* endsWithin(FLUSH_MILLIS, closed)) return;
      yield* Effect.logWarning(`"${this.name}" has stopped, but a client still holds a connection`);
      for (const server of servers) server.unref();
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
