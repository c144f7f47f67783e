/**
 * Takes a request through the trie, its middleware and its handler. A server and a fetch handler each have one.
 *
 * `answer` never throws or rejects: every failure becomes a response in `#callHandler`. It makes a promise only if a
 * handler or middleware does, and leaves the caller's async context as it found it.
 */
import { forwardedBy } from "../http/forwarded.ts";
import { describe, type Failure, runInAsyncContext, swapAsyncContext } from "../../loop/internal.ts";
import type { AnyHandler, AnyMiddleware, NextHandler } from "../context.ts";
import { deliver, deliverLater, noteUpgrade } from "../exchange/delivery.ts";
import { HttpError, unwrapped } from "../http/errors.ts";
import { Arrival, type ConnectionInfo } from "../exchange/arrival.ts";
import { Exchange } from "../exchange/exchange.ts";
import { headerIn } from "../http/native.ts";
import { editable, withoutBody, withResponse } from "../http/headers.ts";
import { refusalOf } from "../exchange/limited_request.ts";
import { list } from "../routing/listing.ts";
import { Lookup } from "../routing/lookup.ts";
import type { FinishedRequest, RequestSource } from "../routing/request_source.ts";
import { ROOT_SCOPE } from "../routing/route_scope.ts";
import { problem } from "../http/problem.ts";
import { RequestContext } from "../handler/request_context.ts";
import { type AnyRoute, routeOption } from "../routing/router.ts";
import type { Settings } from "../handler/settings.ts";
import { type Target, TargetReader } from "../exchange/target.ts";
import { withUrl } from "../exchange/with_url.ts";
import type { InFlightRequests } from "../exchange/in_flight_requests.ts";
import { type Choice, Trie } from "../routing/trie.ts";
import { wrap } from "../routers/wrap.ts";

/** A response, or the promise of one. The promise never rejects. */
type Answer = Response | Promise<Response>;

/** Bounds a `custom` router that keeps choosing itself. */
const MOST_CHOICES = 64;

/** A compiled router with its settings. */
export class Dispatcher {
  /** Told of each request. It is undefined while nobody listens, so that no clock is read then. */
  #onFinished: ((request: FinishedRequest) => void) | undefined;
  readonly #targets = new TargetReader();
  readonly #forwardedTargets = new TargetReader();
  readonly #trie: Trie;

  constructor(readonly router: AnyRoute, readonly settings: Settings) {
    routeOption("router", router);
    // Parameters and services were checked by the caller.
    this.#trie = new Trie(wrap(router as AnyHandler, ...settings.middleware));
  }

  /** Tells the routers that want to know where they are served. */
  announce(host: string | RequestSource): void {
    for (const tell of this.#trie.onListen) tell(host);
  }

  onRequest(listener: (request: FinishedRequest) => void): void {
    const earlier = this.#onFinished;
    this.#onFinished = earlier ? (request) => void [earlier(request), listener(request)] : listener;
  }

  answer(request: Request, info: ConnectionInfo | undefined, inFlight: InFlightRequests): Answer {
    const arrival = new Arrival(request, info);
    if (swapAsyncContext === undefined) {
      return runInAsyncContext(arrival.asyncContext, () => this.#dispatch(arrival, inFlight));
    }
    try {
      return this.#dispatch(arrival, inFlight);
    } finally {
      // Deno 2.9 would hand a store that a handler has set with `enterWith` to the next request.
      swapAsyncContext(arrival.asyncContext);
    }
  }

  #dispatch(arrival: Arrival, inFlight: InFlightRequests): Answer {
    const began = this.#onFinished === undefined ? undefined : performance.now();
    let request = arrival.request;
    const method = request.method;
    const target = this.#targetOf(arrival);
    if (typeof target === "string") {
      this.#onFinished?.({ method, route: undefined, status: 400, duration: performance.now() - began! });
      return method === "HEAD" ? withoutBody(problem(400, target), arrival.protocol) : problem(400, target);
    }
    const exchange = new Exchange(arrival, target, inFlight);
    if (target.url !== request.url) request = withUrl(request, target.url, exchange);
    const context = new RequestContext(request, exchange, new Lookup(target, method), this.settings);
    if (method !== "GET") context.request = context.limited(request);
    if (began !== undefined) exchange.progress = { method, match: context, began, answered: false };
    const answer = this.#route(context, ROOT_SCOPE.middleware);
    if (answer instanceof Response) return this.#finish(context, answer, began);
    return deliverLater(exchange, answer, (response) => this.#finish(context, response, began));
  }

  /** Behind a trusted proxy, the target has the scheme and the host that the client asked for. */
  #targetOf({ request, headers }: Arrival): Target | string {
    const { trustProxy } = this.settings;
    const target = this.#targets.read(request.url, headerIn(headers, "host"));
    if (trustProxy === 0 || typeof target === "string") return target;
    const { scheme, host } = forwardedBy(trustProxy, (name) => headerIn(headers, name));
    if (scheme === undefined && host === undefined) return target;
    const [ownScheme, ownHost] = target.url.slice(0, target.pathStart).split("://");
    const url = `${scheme ?? ownScheme}://${host ?? ownHost}${target.url.slice(target.pathStart)}`;
    return this.#forwardedTargets.read(url, host ?? null);
  }

  #finish({ exchange, lookup: { method }, route }: RequestContext, answer: Response, began?: number): Response {
    const response = deliver(exchange, answer, method === "HEAD");
    if (began === undefined) return response;
    if (exchange.progress !== undefined) exchange.progress.answered = true;
    const finished = { method, route, status: response.status, duration: performance.now() - began };
    const failure = finished.status >= 500 ? exchange.reasonForFailure : undefined;
    if (exchange.isProbe) this.#onFinished?.({ ...finished, isProbe: true });
    else this.#onFinished?.(failure ? { ...finished, failure } : finished);
    if (!exchange.ended) this.#watchBody(exchange, finished);
    return response;
  }

  #watchBody(exchange: Exchange, finished: FinishedRequest): void {
    const tell = (failure: Failure): void => this.#onFinished?.({ ...finished, failure, isCutOff: true });
    if (exchange.bodyFailure) tell(exchange.bodyFailure);
    else exchange.onBodyFailed = tell;
  }

  /** Finds the handler, and calls it inside its middleware. What a `custom` router has `entered` is not run again. */
  #route(context: RequestContext, entered: ReadonlyArray<AnyMiddleware>): Answer {
    const lookup = context.lookup;
    let handler: AnyHandler;
    let chain: ReadonlyArray<AnyMiddleware>;
    try {
      const endpoint = lookup.search(this.#trie.root, 0);
      const near = endpoint ?? lookup.others?.[0];
      context.setMatch(near?.scope ?? lookup.miss ?? ROOT_SCOPE, near?.pattern, endpoint?.captures);
      chain = endpoint?.middleware ?? near?.scope.shared ?? lookup.miss?.middleware ?? this.settings.middleware;
      handler = endpoint?.handler ??
        (endpoint ? this.#chooser(endpoint.choice!, chain, entered) : this.#unrouted(lookup));
    } catch (error) {
      // A function that prepares segments has thrown.
      chain = this.settings.middleware;
      handler = () => Promise.reject(error);
    }
    let from = 0;
    while (from < entered.length && chain[from] === entered[from]) from++;
    return this.#runMiddleware(context, chain, from, handler);
  }

  #runMiddleware(
    context: RequestContext,
    chain: ReadonlyArray<AnyMiddleware>,
    index: number,
    handler: AnyHandler,
  ): Answer {
    if (index === chain.length) return this.#callHandler(context, handler);
    const next: NextHandler = (request) => {
      context.exchange.checkDeadline();
      if (context.exchange.abandoned) return abortedResponse(context.exchange);
      if (request !== undefined) context.request = context.limited(request);
      return withResponse(this.#runMiddleware(context, chain, index + 1, handler), (response) => {
        if (response.status === 101) noteUpgrade(context.exchange, response);
        // What cannot be copied, such as `Response.error()`, is a failure of the handler and not of the middleware.
        return this.#callHandler(context, () => editable(response));
      });
    };
    return this.#callHandler(context, (request) => chain[index](request, context, next));
  }

  #chooser(choice: Choice, chain: ReadonlyArray<AnyMiddleware>, before: ReadonlyArray<AnyMiddleware>): AnyHandler {
    return (request, given) => {
      const context = given as RequestContext; // Only `#callHandler` calls this.
      const goOn = (route: unknown): Answer => {
        const lookup = context.lookup;
        lookup.chosen ??= new Map();
        lookup.chosen.set(choice, route ? choice.compile(route) : undefined);
        if (lookup.chosen.size > MOST_CHOICES) {
          throw new RangeError(`More than ${MOST_CHOICES} custom routers in a row`);
        }
        lookup.others = undefined;
        lookup.miss = undefined;
        return this.#route(context, chain.length >= before.length ? chain : before);
      };
      const picked = context.exchange.settle(choice.pick(request, context));
      return picked instanceof Promise ? picked.then(goOn) : goOn(picked);
    };
  }

  /** The handler for a request that no route takes. */
  #unrouted(lookup: Lookup): AnyHandler {
    const { notFound, methodNotAllowed, options, detailed } = this.settings;
    if (lookup.others === undefined) {
      if (notFound || !detailed) return notFound ?? (() => problem(404));
      const detail = `No route takes ${lookup.method} ${lookup.target.path}`;
      return () => problem(404, detail, { extensions: { routes: list(this.router) } });
    }
    const handler = lookup.method === "OPTIONS"
      ? options ?? (() => new Response(null, { status: 204 }))
      : methodNotAllowed ?? (() => problem(405));
    return (_request, context) =>
      withResponse(this.#callHandler(context as RequestContext, handler), (answer) => { // Only `#callHandler` calls this.
        const response = editable(answer);
        if (!response.headers.has("allow")) response.headers.set("allow", lookup.allowed.join(", "));
        return response;
      });
  }

  /** Calls a handler, and turns whatever comes of it into a response. */
  #callHandler(context: RequestContext, handler: AnyHandler, recovering = false): Answer {
    try {
      const work = handler(context.request, context);
      if (work instanceof Response) return work;
      // Nearly every Promise yields a response, so it is settled only if it does not. That saves it two turns.
      const result = work instanceof Promise ? work : context.exchange.settle(work);
      if (!(result instanceof Promise)) return responseOf(result);
      return result.then(
        (value) => value instanceof Response ? value : this.#callHandler(context, () => value, recovering),
        (error) => this.#fail(context, error, recovering),
      );
    } catch (error) {
      return this.#fail(context, error, recovering);
    }
  }

  #fail(context: RequestContext, error: unknown, recovering: boolean): Answer {
    const { exchange, lookup } = context;
    const { recover, detailed } = this.settings;
    noteUpgrade(exchange);
    if (exchange.isCausedByAbort(error)) return abortedResponse(exchange);
    exchange.failure = { error };
    const refusal = refusalIn(error);
    // An extension may be no JSON, or a header's name no name, and that is a failure like any other.
    if (refusal) return this.#callHandler(context, () => problem(refusal.status, refusal.detail, refusal), recovering);
    if (recover && !recovering) return this.#callHandler(context, (request) => recover(error, request, context), true);
    exchange.report(
      `${recovering ? "Recovering from " : ""}${lookup.method} ${context.path.slice(0, 200)} failed`,
      error,
    );
    if (!detailed) return problem(500);
    return problem(500, describe(error), { extensions: { stack: error instanceof Error ? error.stack : undefined } });
  }
}

function responseOf(result: unknown): Response {
  if (result instanceof Response) return result;
  throw result instanceof HttpError ? result : new TypeError(`A handler gave ${describe(result, 80)}, not a Response`);
}

/** The `HttpError` that a failure is, or that `Effect.tryPromise` has wrapped. */
function refusalIn(error: unknown): HttpError | undefined {
  const inner = unwrapped(error);
  return inner instanceof HttpError ? inner : refusalOf(inner);
}

/** The answer that middleware sees for a request that was given up. 499 is the custom for a client that left. */
function abortedResponse({ abandoned, inFlight }: Exchange): Response {
  return problem(abandoned?.name === "TimeoutError" || inFlight.draining ? 503 : 499);
}
