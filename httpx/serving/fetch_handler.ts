import * as Context from "effect/Context";
import * as Effect from "effect/Effect";
import * as Exit from "effect/Exit";
import * as Layer from "effect/Layer";
import * as Scope from "effect/Scope";
import { InvalidOption } from "../../loop/mod.ts";
import { logFailure } from "../../loop/internal.ts";
import { Dispatcher } from "./dispatcher.ts";
import type { ConnectionInfo } from "../exchange/exchange.ts";
import { problem } from "../http/problem.ts";
import type { Route, RouteServices } from "../routing/router.ts";
import { type HandlerOptions, type OptionServices, readSettings } from "../handler/settings.ts";
import { InFlightRequests } from "../exchange/in_flight_requests.ts";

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
  const dispatcher = new Dispatcher(router, readSettings(options ?? {}, ["layer"]));
  const layer: FetchHandlerOptions["layer"] = options?.layer;
  const wellFormed: boolean = layer === undefined || Layer.isLayer(layer);
  if (!wellFormed) throw new InvalidOption("layer", "a Layer", layer);
  const scope = Scope.makeUnsafe();
  let inFlight = layer ? undefined : new InFlightRequests(Context.empty());
  let building: Promise<void> | undefined;
  let closing: Promise<void> | undefined;

  const build = async (): Promise<void> => {
    const attempt = Scope.forkUnsafe(scope);
    try {
      inFlight = new InFlightRequests(await Effect.runPromise(Layer.buildWithScope(layer!, attempt)));
    } catch (error) {
      logFailure(Context.empty(), "Error", "The layer of a handler failed", error);
      await Effect.runPromiseExit(Scope.close(attempt, Exit.fail(error)));
      building = undefined;
    }
  };
  const fetch = (request: Request, info?: ConnectionInfo): Response | Promise<Response> => {
    if (closing) return problem(503, "The server has stopped");
    if (inFlight) return dispatcher.answer(request, info, inFlight);
    return (building ??= build()).then(() => inFlight ? fetch(request, info) : problem(500));
  };
  const release = async (): Promise<void> => {
    await building;
    inFlight?.drain();
    inFlight?.interrupt();
    await Effect.runPromise(Effect.andThen(inFlight?.idle ?? Effect.void, Scope.close(scope, Exit.void)));
  };
  const close = (): Promise<void> => closing ??= release();
  return Object.assign(fetch, { close, [Symbol.asyncDispose]: close });
}
