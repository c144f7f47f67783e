import { Context, type Duration, Effect, Exit, Layer, Scope } from "../../loop/effect.ts";
import { InvalidOption } from "../../loop/mod.ts";
import { logFailure, millisOption, runWithoutAsyncContext } from "../../loop/internal.ts";
import { isCalledByDenoServe, stopOnSignal } from "./deno_serve.ts";
import { Dispatcher } from "./dispatcher.ts";
import type { ConnectionInfo } from "../exchange/arrival.ts";
import { withoutBody } from "../http/headers.ts";
import { problem } from "../http/problem.ts";
import type { FinishedRequest, RequestSource } from "../routing/request_source.ts";
import type { AnyRoute, Route, RouteServices } from "../routing/router.ts";
import { type HandlerOptions, type OptionServices, readSettings } from "../handler/settings.ts";
import { InFlightRequests, type Progress } from "../exchange/in_flight_requests.ts";

/** A function for `Deno.serve`, `deno serve`, another framework or a test. It never throws or rejects. */
export interface FetchHandler extends AsyncDisposable {
  (request: Request, info?: ConnectionInfo): Response | Promise<Response>;
  /** Ends the open requests and releases the layer. Later requests get a 503. */
  close(): Promise<void>;
}

/** The options of `Httpx.handler`. */
export interface FetchHandlerOptions<Provided = never> extends HandlerOptions {
  /** The services of the handlers. It is built for the first request; if that fails, the next request tries again. */
  readonly layer?: Layer.Layer<Provided, unknown>;
  /**
   * Under `deno serve`, how long running requests have to finish after SIGTERM or SIGINT.
   * @default "5 seconds"
   */
  readonly drainTimeout?: Duration.Input;
}

/** Nothing, if no service is missing. Otherwise something that no router is, with their names for the message. */
type Complete<Missing> = [Missing] extends [never] ? unknown : { readonly "needs a layer that provides": Missing };

/**
 * Compiles a router into a fetch handler. A router that needs services compiles only with a `layer` that has them.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Httpx } from "@tidewell/core/httpx";
 *
 * const fetch = Httpx.handler(Httpx.routes({ "/": () => new Response("Hello") }));
 * assert.equal(await (await fetch(new Request("http://localhost/"))).text(), "Hello");
 * ```
 *
 * @throws {RouteConflict} For two routes that cannot be told apart.
 * @throws {InvalidOption} For a wrong router or option.
 */
export function handler<
  T extends Route,
  O extends HandlerOptions = Record<never, never>,
  Provided = unknown,
  Keys extends string = never,
>(
  // The compiler checks the router once before it has looked at the layer, so a layer provides everything until then.
  router: T & NoInfer<Complete<Exclude<RouteServices<T> | OptionServices<O>, "layer" extends Keys ? Provided : never>>>,
  options?: O & FetchHandlerOptions<Provided> & { readonly [K in Keys]?: unknown },
): FetchHandler {
  const dispatcher = new Dispatcher(router, readSettings(options ?? {}, ["layer", "drainTimeout"]));
  const layer: FetchHandlerOptions["layer"] = options?.layer;
  const wellFormed: boolean = layer === undefined || Layer.isLayer(layer);
  if (!wellFormed) throw new InvalidOption("layer", "a Layer", layer);
  const running = new RunningHandler(dispatcher, layer, millisOption("drainTimeout", options?.drainTimeout, 5000));
  dispatcher.announce(running);
  const fetch = (request: Request, info?: ConnectionInfo): Response | Promise<Response> => running.fetch(request, info);
  const close = (): Promise<void> => running.close();
  return Object.assign(fetch, { close, [Symbol.asyncDispose]: close });
}

/** The state behind a `FetchHandler`: its layer, its open requests and its end. */
class RunningHandler implements RequestSource {
  readonly #scope = Scope.makeUnsafe();
  /** Undefined until the layer is built. */
  #inFlight: InFlightRequests | undefined;
  #building: Promise<void> | undefined;
  #closing: Promise<void> | undefined;
  #isUsed = false;
  #refuses = false;
  #ignoreSignals: (() => void) | undefined;

  constructor(
    readonly dispatcher: Dispatcher,
    readonly layer: FetchHandlerOptions["layer"],
    readonly drainTimeout: number,
  ) {
    if (layer === undefined) this.#inFlight = new InFlightRequests(Context.empty());
  }

  get router(): AnyRoute {
    return this.dispatcher.router;
  }

  get services(): Context.Context<never> {
    return this.#inFlight?.services ?? Context.empty();
  }

  get openRequests(): Progress[] {
    return this.#inFlight?.progress ?? [];
  }

  onRequest(listener: (request: FinishedRequest) => void): void {
    this.dispatcher.onRequest(listener);
  }

  fetch(request: Request, info: ConnectionInfo | undefined): Response | Promise<Response> {
    if (this.#refuses) return refusal(request, problem(503, "The server has stopped"));
    if (!this.#isUsed) {
      this.#isUsed = true;
      if (isCalledByDenoServe()) this.#ignoreSignals = runWithoutAsyncContext(() => stopOnSignal(() => this.#stop()));
    }
    const inFlight = this.#inFlight;
    if (inFlight) return this.dispatcher.answer(request, info, inFlight);
    // What the layer starts serves every request, and must not keep the async context of the first.
    this.#building ??= runWithoutAsyncContext(() => this.#build());
    return this.#building.then(() => this.#inFlight ? this.fetch(request, info) : refusal(request, problem(500)));
  }

  close(): Promise<void> {
    this.#refuses = true;
    this.#closing ??= runWithoutAsyncContext(() => this.#release());
    return this.#closing;
  }

  async #build(): Promise<void> {
    const attempt = Scope.forkUnsafe(this.#scope);
    try {
      this.#inFlight = new InFlightRequests(await Effect.runPromise(Layer.buildWithScope(this.layer!, attempt)));
    } catch (error) {
      logFailure(Context.empty(), "Error", "The layer of a handler failed", error);
      await Effect.runPromiseExit(Scope.close(attempt, Exit.fail(error)));
      this.#building = undefined;
    }
  }

  /** Closes as a server stops: running requests may finish first. */
  async #stop(): Promise<void> {
    await this.#building;
    this.#refuses = true;
    const inFlight = this.#inFlight;
    try {
      if (inFlight) await Effect.runPromiseWith(inFlight.services)(inFlight.finish("A handler", this.drainTimeout));
      this.#closing ??= Effect.runPromise(Scope.close(this.#scope, Exit.void));
      await this.#closing;
    } catch (error) {
      logFailure(Context.empty(), "Error", "The layer of a handler failed as it closed", error);
      Deno.exitCode = 1;
    }
  }

  async #release(): Promise<void> {
    this.#ignoreSignals?.();
    await this.#building;
    const inFlight = this.#inFlight;
    inFlight?.drain();
    inFlight?.interrupt();
    await Effect.runPromise(Effect.andThen(inFlight?.idle ?? Effect.void, Scope.close(this.#scope, Exit.void)));
  }
}

/** An answer that is given without the dispatcher. */
function refusal(request: Request, response: Response): Response {
  return request.method === "HEAD" ? withoutBody(response) : response;
}
