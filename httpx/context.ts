import type { Effect, Scope } from "../loop/effect.ts";
import type { Work } from "../loop/mod.ts";
import type { Scene } from "../scene/mod.ts";
import type { BodyOptions, BodyReader } from "./exchange/bodies.ts";
import type { BasicCredentials } from "./http/credentials.ts";
import type { EventStreamOptions, ServerEvents } from "./exchange/events.ts";
import type { StandardSchema } from "./http/schema.ts";
import type { WebSocketUpgrade, WebSocketUpgradeOptions } from "./exchange/websocket.ts";

/** Parameters whose names the compiler does not know. */
export type RouteParams = Readonly<Record<string, string>>;

/** What middleware leaves for the handlers inside it. Yours may add names of its own. */
export interface RequestLocals {
  /** Set by `Httpx.requestId`. */
  requestId?: string;
  /** Set by `Httpx.basicAuth`. */
  user?: string;
  /** Set by `Httpx.jwt`. */
  claims?: Readonly<Record<string, unknown>>;
  /** Whatever other middleware leaves. */
  [name: string]: unknown;
}

/** A name in a path, with the id that follows it. */
export interface PathResource {
  /** The name of the collection. */
  readonly name: string;
  /** Undefined where the path ends at the name. */
  readonly id: string | undefined;
}

/** The resources of a path, outermost first. */
export interface PathResources extends ReadonlyArray<PathResource> {
  /** The names, joined by slashes. */
  readonly path: string;
  /** Whether the names are exactly these. */
  isPath(path: string): boolean;
  /** The id of the last of these names, if the resources begin with them. */
  pathId(path: string): string | undefined;
}

/** A client's session, as `context.session` gives it. */
export interface SessionAccess {
  /** The session that the request's cookie names, if it is still active. It never begins one. */
  find(): Promise<Scene | undefined>;
  /** The client's session, which is begun if there is none. A full registry is a 503. */
  get(): Promise<Scene>;
  /** Ends the session, if there is one, and begins an empty one under a new id. Call it when a user logs in. */
  renew(): Promise<Scene>;
  /** Ends the session, if there is one, and removes its cookie. */
  end(): Promise<void>;
}

/**
 * What a handler knows beside the request. Each member is worked out on first use, and all can be destructured. All but
 * the body can still be read after the response. `P` is the parameters, and `R` the services that `run` and `events`
 * can provide.
 */
export interface HandlerContext<out P = RouteParams, R = never> {
  /** The parameters of the pattern, decoded once. */
  readonly params: P;
  /** The pattern that matched, such as `/users/:id`. Undefined where no pattern did. */
  readonly route: string | undefined;
  /** The whole path in canonical form, with its escapes. */
  readonly path: string;
  /** The part of `path` that no router has taken. It starts with a slash. */
  readonly rest: string;
  /** What each `&` took: host labels from the right, then path segments. */
  readonly wildcards: ReadonlyArray<string>;
  /** The resources after the prefix of `nested`, or those of the whole path. */
  readonly resources: PathResources;
  /** The methods of this path, in the answers to a wrong method and to OPTIONS. Otherwise empty. */
  readonly allowed: ReadonlyArray<string>;
  /** The query string. */
  readonly query: URLSearchParams;
  /** The cookies by name, decoded. */
  readonly cookies: Readonly<Record<string, string | undefined>>;
  /** The credentials of `Authorization: Basic`. */
  readonly basic: BasicCredentials | undefined;
  /** The token of `Authorization: Bearer`. */
  readonly bearer: string | undefined;
  /** The client's address. What a proxy says of it counts only with the option `trustProxy`. */
  readonly remoteAddress: string | undefined;
  /** What middleware has left. */
  readonly locals: RequestLocals;
  /** Aborts when the client leaves, a timeout passes or the server gives up on the request. Never after a success. */
  readonly signal: AbortSignal;
  /** A scene that ends when the response has been sent or the client has left. */
  readonly scene: Scene;
  /** The client's session. It needs `Httpx.sessions` around the handler. */
  readonly session: SessionAccess;
  // What mentions `R` is a method, so that a handler whose context names services fits in a table. They flow from there.
  /** Runs an Effect in the request's scope. */
  run<A, E>(effect: Effect.Effect<A, E, R | Scope.Scope>, options?: { readonly signal?: AbortSignal }): Promise<A>;
  /** Reads the body by its content type: JSON as a value, text as a string, a form as an object. */
  readonly body: BodyReader<unknown>;
  /** Reads a JSON body. */
  readonly json: BodyReader<unknown>;
  /** Reads a form, URL-encoded or multipart. A schema gets it as an object. */
  readonly form: BodyReader<FormData>;
  /** Reads any body as text. */
  readonly text: BodyReader<string>;
  /** Reads any body as bytes. */
  readonly bytes: (options?: BodyOptions) => Promise<Uint8Array<ArrayBuffer>>;
  /** Checks the query as an object. A name holds a list if it is repeated or the schema wants one. A refusal is a 400. */
  readonly checkQuery: <A>(schema: StandardSchema<A>) => Promise<A>;
  /** Checks the parameters. A refusal is a 400. */
  readonly checkParams: <A>(schema: StandardSchema<A>) => Promise<A>;
  /** The media type, of these, that the client likes best. */
  readonly accepts: <const Type extends string>(...types: ReadonlyArray<Type>) => Type | undefined;
  /** Answers with the writer whose media type the client likes best, or with 406. */
  negotiate(
    writers: Readonly<Record<string, () => Work<BodyInit | Response, unknown, R | Scope.Scope>>>,
    init?: ResponseInit,
  ): Promise<Response>;
  /** Answers with server-sent events. */
  events(source: ServerEvents<R>, options?: EventStreamOptions): Response;
  /** Upgrades to a WebSocket, which the server closes when it stops. Answer with the `response`. */
  readonly upgrade: (options?: WebSocketUpgradeOptions) => WebSocketUpgrade;
}

/** A value, a Promise or an Effect, or a Promise of an Effect, with any errors and services. */
export type Answering<A> =
  | A
  | Effect.Effect<A, unknown, unknown>
  | PromiseLike<A | Effect.Effect<A, unknown, unknown>>;

/** Any function of a request. It is declared as a method so that its context may name more than it is promised. */
export type Callback<P, A, More extends unknown[] = []> = {
  call(request: Request, context: HandlerContext<P>, ...more: More): Answering<A>;
}["call"];

/** Answers a request. `R` is the services that it needs. */
export type HttpHandler<P = RouteParams, R = never> = (
  request: Request,
  context: HandlerContext<P, R>,
) => Work<Response, unknown, R | Scope.Scope>;

/** Runs what is inside a middleware. It never fails, and the headers of its response can be changed. */
export type NextHandler = (request?: Request) => Response | Promise<Response>;

/** Runs around handlers. `R` is the services that it needs. */
export type HttpMiddleware<R = never> = (
  request: Request,
  context: HandlerContext<RouteParams, R>,
  next: NextHandler,
) => Work<Response, unknown, R | Scope.Scope>;

/** A handler whose services were checked where it was given. */
export type AnyHandler = Callback<RouteParams, Response>;

/** Middleware whose services were checked where it was given. */
export type AnyMiddleware = Callback<RouteParams, Response, [next: NextHandler]>;
