/** Turns handlers and middleware that are written with Promises into those of the core, and back. */
import type { Effect } from "../../loop/effect.ts";
import { exchangeOf } from "../../httpx/internal.ts";
import type * as Core from "../../httpx/mod.ts";
import { callAs, type Caller, type Services } from "../base/caller.ts";
import { coreOf, forward, typed, unwrap, View } from "../base/view.ts";
import type { Scene } from "../scene/scene.ts";
import { sceneOf } from "../scene/scene_view.ts";
import type { HttpMiddleware, SessionAccess } from "./context.ts";

/** The view of a handler's context. */
class HandlerContextView extends View<Core.HandlerContext> {
  get params(): Core.RouteParams {
    return coreOf(this).params;
  }

  get scene(): Scene {
    return sceneOf(coreOf(this).scene);
  }

  get session(): SessionAccess {
    const { session } = coreOf(this);
    return {
      ...session,
      find: async () => sceneOf(await session.find()),
      get: async () => sceneOf(await session.get()),
      renew: async () => sceneOf(await session.renew()),
    };
  }
}

forward(HandlerContextView, [
  "route",
  "path",
  "rest",
  "wildcards",
  "resources",
  "allowed",
  "query",
  "cookies",
  "basic",
  "bearer",
  "remoteAddress",
  "locals",
  "signal",
  "body",
  "json",
  "form",
  "text",
  "bytes",
  "checkQuery",
  "checkParams",
  "accepts",
  "negotiate",
  "events",
  "upgrade",
]);

/** The requests of one server share a caller, since one for each would cost a tenth of a request. */
const callers = new WeakMap<Services, Caller>();

function callerOf(context: Core.HandlerContext): Caller {
  const { services } = exchangeOf(context).inFlight;
  let caller = callers.get(services);
  if (caller === undefined) {
    caller = { services: () => services };
    callers.set(services, caller);
  }
  return caller;
}

/** The core's middleware behind each built-in one. */
const builtIn = new WeakMap<object, unknown>();

/**
 * The core's form of a handler, of middleware, or of any callback whose second argument is a handler's context. A router
 * is the same in both forms, and any other value is left for the core to refuse.
 */
export function coreHandler(handler: unknown, self?: object): never {
  if (typeof handler !== "function") return handler as never; // The signatures of `Httpx` have the types.
  const adapted = builtIn.get(handler) ?? ((first: unknown, context: Core.HandlerContext, next?: unknown) => {
    return callAs(callerOf(context), () => handler.call(self, first, new HandlerContextView(context), next));
  });
  // A listing of routes shows the names of handlers and middleware.
  return Object.defineProperty(adapted, "name", { value: handler.name }) as never;
}

/** The Promise form of middleware of the core. It can be given to a router, or be called by other middleware. */
export function middlewareOf(middleware: Core.HttpMiddleware): HttpMiddleware {
  const promised: HttpMiddleware = (request, view, next) => {
    // Only the view of a context is ever passed.
    const context = unwrap(view) as Core.HandlerContext;
    const work = middleware(request, context, next);
    return work instanceof Response || work instanceof Promise
      ? work
      : context.run(typed<Effect.Effect<Response, unknown>>(work));
  };
  builtIn.set(promised, middleware);
  return Object.defineProperty(promised, "name", { value: middleware.name });
}

/** Options with the core's form of the callbacks under these names. */
export function withCoreHandlers(options: object | undefined, ...names: string[]): never {
  if (typeof options !== "object" || options === null) return options as never; // As in `coreHandler`.
  const given = names.filter((name) => name in options);
  const adapted = given.map((name) => [name, coreHandler(Reflect.get(options, name))]);
  return { ...options, ...Object.fromEntries(adapted) } as never;
}
