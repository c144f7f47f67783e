import { Effect, Scope } from "../../loop/effect.ts";
import { forwardedBy } from "../http/forwarded.ts";
import { InvalidOption, type Run } from "../../loop/mod.ts";
import { fork, makeRun } from "../../loop/internal.ts";
import type { Scene } from "../../scene/mod.ts";
import { openScene } from "../../scene/internal.ts";
import { negotiate } from "../exchange/negotiate.ts";
import { headerIn } from "../http/native.ts";
import { preferredType } from "../http/preferences.ts";
import { Body, fieldsOf } from "../exchange/bodies.ts";
import type { HandlerContext, PathResources, RequestLocals, RouteParams } from "../context.ts";
import { parseCookies } from "../http/cookies.ts";
import { type BasicCredentials, basicCredentials, bearerToken } from "../http/credentials.ts";
import { eventStream } from "../exchange/events.ts";
import type { Exchange } from "../exchange/exchange.ts";
import { type BodyLimit, limited, takesBody } from "../exchange/limited_request.ts";
import type { Lookup } from "../routing/lookup.ts";
import { type Capture, capturesOf, paramsOf, ROOT_SCOPE, type RouteScope } from "../routing/route_scope.ts";
import { resourcesOf } from "../routing/resources.ts";
import { check, checkFields } from "../http/schema.ts";
import type { Settings } from "./settings.ts";
import { upgrade } from "../exchange/websocket.ts";

/** What few requests ask for. It is kept apart, so that the context of the others stays small. */
interface LazyFields {
  resources?: PathResources;
  query?: URLSearchParams;
  cookies?: HandlerContext["cookies"];
  remoteAddress?: string;
  locals?: RequestLocals;
  scene?: Scene;
  session?: HandlerContext["session"];
  body?: Body;
  bodyLimit?: BodyLimit;
}

/** The implementation of `HandlerContext`. Its functions are getters, so that they can be destructured. */
export class RequestContext implements HandlerContext {
  route: string | undefined;
  #routeScope = ROOT_SCOPE;
  /** Those of the endpoint that took the request, if one did. */
  #captures: ReadonlyArray<Capture> | undefined;
  #params: RouteParams | undefined;
  #lazyFields: LazyFields | undefined;

  constructor(
    /** The request as the next handler will get it. */
    public request: Request,
    readonly exchange: Exchange,
    readonly lookup: Lookup,
    readonly settings: Settings,
  ) {}

  /** Notes how far the search came. */
  setMatch(scope: RouteScope, route: string | undefined, captures: ReadonlyArray<Capture> | undefined): void {
    this.#routeScope = scope;
    this.route = route;
    this.#captures = captures;
    this.#params = undefined;
    if (this.#lazyFields) this.#lazyFields.resources = undefined;
  }

  #lazy(): LazyFields {
    return this.#lazyFields ??= {};
  }

  /** A header of the request, also after Deno has closed that. */
  #header(name: string): string | null {
    try {
      return this.request.headers.get(name);
    } catch {
      return headerIn(this.exchange.arrival.headers, name);
    }
  }

  get params(): RouteParams {
    return this.#params ??= paramsOf(this.#captures ?? capturesOf(this.#routeScope), this.exchange.target.segments);
  }

  get path(): string {
    return this.exchange.target.path;
  }

  get rest(): string {
    return `/${this.path.split("/").slice(this.#routeScope.steps.length + 1).join("/")}`;
  }

  get wildcards(): string[] {
    const target = this.exchange.target;
    const labels = this.#routeScope.labels.flatMap((label, index) => label === "&" ? target.labels[index] : []);
    return labels.concat(this.#routeScope.steps.flatMap(({ fixed, param, prepare = String }, index) => {
      return fixed === undefined && param === undefined ? prepare(target.segments[index]) : [];
    }));
  }

  get resources(): PathResources {
    return this.#lazy().resources ??= resourcesOf(this.exchange.target.segments.slice(this.#routeScope.resourcesFrom));
  }

  get allowed(): string[] {
    return this.#captures ? [] : this.lookup.allowed;
  }

  get query(): URLSearchParams {
    const { url, pathEnd } = this.exchange.target;
    return this.#lazy().query ??= new URLSearchParams(url.slice(pathEnd).split("#", 1)[0]);
  }

  get cookies(): HandlerContext["cookies"] {
    return this.#lazy().cookies ??= parseCookies(this.#header("cookie"));
  }

  get basic(): BasicCredentials | undefined {
    return basicCredentials(this.#header("authorization"));
  }

  get bearer(): string | undefined {
    return bearerToken(this.#header("authorization"));
  }

  get remoteAddress(): string | undefined {
    return this.#lazy().remoteAddress ??= this.#forwardedFor() ?? this.exchange.arrival.remoteAddress;
  }

  #forwardedFor(): string | undefined {
    const { trustProxy } = this.settings;
    return trustProxy > 0 ? forwardedBy(trustProxy, (name) => this.#header(name)).address : undefined;
  }

  get locals(): RequestLocals {
    return this.#lazy().locals ??= {};
  }

  get signal(): AbortSignal {
    return this.exchange.signal;
  }

  get scene(): Scene {
    return this.#lazy().scene ??= this.#openScene();
  }

  #openScene(): Scene {
    const { services, scope } = this.exchange;
    const scene = openScene(services);
    // A scene that the handler has ended itself has had its say.
    fork(
      services,
      Scope.addFinalizer(
        scope,
        Effect.suspend(() => {
          return scene.status === "active" ? Effect.orDie(scene.stop) : Effect.ignore(scene.wait);
        }),
      ),
    );
    this.exchange.watchClient();
    return scene;
  }

  get session(): HandlerContext["session"] {
    const known = this.#lazy().session;
    if (known) return known;
    throw new InvalidOption("middleware", "a list with Httpx.sessions in it, for context.session", undefined);
  }

  set session(session: HandlerContext["session"]) {
    this.#lazy().session = session;
  }

  get run(): Run {
    return (effect, options) => {
      this.exchange.watchClient();
      return makeRun(this.exchange.services, this.exchange.scope)(effect, options);
    };
  }

  /** How much of the body may be read. */
  get bodyLimit(): BodyLimit {
    return this.#lazy().bodyLimit ??= { limit: this.settings.bodyLimit };
  }

  /** The request, with the limit on its body. */
  limited(request: Request): Request {
    return takesBody(request.method) ? limited(request, this.bodyLimit, this.exchange) : request;
  }

  get #body(): Body {
    const lazy = this.#lazy();
    if (lazy.body?.request !== this.request) lazy.body = new Body(this.request, this.bodyLimit);
    return lazy.body;
  }

  get body(): HandlerContext["body"] {
    return this.#body.reader("any");
  }

  get json(): HandlerContext["json"] {
    return this.#body.reader("json");
  }

  get form(): HandlerContext["form"] {
    return this.#body.reader("form");
  }

  get text(): HandlerContext["text"] {
    return this.#body.reader("text");
  }

  get bytes(): HandlerContext["bytes"] {
    return (options) => this.#body.bytes(options);
  }

  get checkQuery(): HandlerContext["checkQuery"] {
    return (schema) => checkFields(schema, fieldsOf(this.query), 400, "query");
  }

  get checkParams(): HandlerContext["checkParams"] {
    return (schema) => check(schema, this.params, 400, "path");
  }

  get accepts(): HandlerContext["accepts"] {
    return (...types) => preferredType(this.#header("accept"), types);
  }

  get negotiate(): HandlerContext["negotiate"] {
    return (writers, init) => negotiate(this.#header("accept"), this.exchange, writers, init);
  }

  get events(): HandlerContext["events"] {
    return (source, options) => eventStream(this.exchange, source, options);
  }

  get upgrade(): HandlerContext["upgrade"] {
    return (options) => upgrade(this.exchange, options);
  }
}

/** The implementation behind a context, for the routers and middleware of this folder. */
export function implementationOf(context: HandlerContext<unknown>): RequestContext {
  if (context instanceof RequestContext) return context;
  throw new InvalidOption("context", "the context that Httpx gave to the handler", context);
}

/** The lifetime behind a context. */
export function exchangeOf(context: HandlerContext<unknown>): Exchange {
  return implementationOf(context).exchange;
}
