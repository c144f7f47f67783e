import type * as Core from "../../httpx/mod.ts";
import type { Awaitable, Plain, Promised } from "../base/plain.ts";
import type { Scene } from "../scene/scene.ts";

/** What a handler knows beside the request. Each member is worked out on first use, and all can be destructured. */
export interface HandlerContext<out P = Core.RouteParams>
  extends Omit<Core.HandlerContext, keyof Written<P> | "run">, Written<P> {}

interface Written<out P> {
  /** The parameters of the pattern, decoded once. */
  readonly params: P;
  /** A scene that ends when the response has been sent or the client has left. */
  readonly scene: Scene;
  /** The client's session. It needs `Httpx.sessions` around the handler. */
  readonly session: SessionAccess;
  /** Answers with the writer whose media type the client likes best, or with 406. */
  negotiate(writers: Readonly<Record<string, () => Awaitable<BodyInit | Response>>>, init?: ResponseInit): Promise<
    Response
  >;
  /** Answers with server-sent events. A string stands for an event with that data. */
  events(source: ServerEvents, options?: EventStreamOptions): Response;
  /** Upgrades to a WebSocket, which the server closes when it stops. Answer with the `response`. */
  upgrade(options?: WebSocketUpgradeOptions): Core.WebSocketUpgrade;
}

/** Where server-sent events come from. */
export type ServerEvents = AsyncIterable<Core.ServerEvent | string>;

/** The options of `context.events`. */
export interface EventStreamOptions extends Plain<Core.EventStreamOptions> {}

/** The options of `context.upgrade`. */
export interface WebSocketUpgradeOptions extends Plain<Core.WebSocketUpgradeOptions> {}

/** A client's session, as `context.session` gives it. */
export interface SessionAccess extends Promised<Omit<Core.SessionAccess, "find" | "get" | "renew">> {
  /** Returns the session that the request's cookie names, if it is still active. It never begins one. */
  find(): Promise<Scene | undefined>;
  /** Returns the client's session, and begins one if there is none. A full registry is a 503. */
  get(): Promise<Scene>;
  /** Ends the session, if there is one, and begins an empty one under a new id. Call it when a user logs in. */
  renew(): Promise<Scene>;
}

/** Answers a request. `P` is its parameters. */
export type HttpHandler<P = Core.RouteParams> = (request: Request, context: HandlerContext<P>) => Awaitable<Response>;

/** Runs around handlers. */
export type HttpMiddleware = (request: Request, context: HandlerContext, next: Core.NextHandler) => Awaitable<Response>;

/** A plain value that leads requests to handlers. `P` is the parameters that it is given. It is the same in both styles. */
export type Router<P = Core.RouteParams> = Core.Router<P>;

/** A router, or a handler in its place. */
export type Route<P = Core.RouteParams> = Router<P> | HttpHandler<P>;

/** A router whose table can grow, also while it serves. */
export interface RouterTable<P = Core.RouteParams> extends Router<P> {
  /** Adds an entry. It throws `RouteConflict`, and changes nothing, if the entry cannot be told from another. */
  add(key: string, route: Route<P>): this;
}
