import { Effect } from "../../loop/effect.ts";
import { forwardedBy } from "../http/forwarded.ts";
import { InvalidOption } from "../../loop/mod.ts";
import { knownOptions } from "../../loop/internal.ts";
import type { SceneRegistry } from "../../scene/mod.ts";
import type { HttpMiddleware } from "../context.ts";
import { cookie, type CookieOptions } from "../http/cookies.ts";
import { HttpError } from "../http/errors.ts";
import { vary, withResponse } from "../http/headers.ts";
import { implementationOf } from "../handler/request_context.ts";

/** The options of `Httpx.sessions`. The cookie is always `HttpOnly`, and by default `Secure` over HTTPS. */
export interface SessionOptions extends Omit<CookieOptions, "httpOnly" | "expires"> {
  /** The name of the cookie. The default is `session`. */
  readonly cookie?: string;
}

/** The registry may hold other scenes too, which no cookie must be able to name. */
const PREFIX = "session:";

/**
 * Gives handlers `context.session`: a scene from the registry, named by a cookie. The server makes every id, so a
 * cookie that names no active session is ignored. The registry's limits say how long a session lasts. The cookie's
 * `maxAge` counts from the session's last use.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { open } from "@tidewell/core/loop";
 * import { Scene } from "@tidewell/core/scene";
 * import { Httpx } from "@tidewell/core/httpx";
 *
 * await using registry = await open(Scene.registry({ inactivity: "30 minutes" }));
 * const app = Httpx.handler(async (_request, { session, run }) => {
 *   const scene = await session.get();
 *   await run(scene.store("user", "anne"));
 *   return new Response();
 * }, { middleware: [Httpx.sessions(registry.value)] });
 * assert.match((await app(new Request("http://localhost/"))).headers.get("set-cookie")!, /HttpOnly/);
 * ```
 */
export function sessions(registry: SceneRegistry, options: SessionOptions = {}): HttpMiddleware {
  knownOptions(options, ["cookie", "maxAge", "path", "domain", "sameSite", "secure", "partitioned"]);
  if (typeof registry?.find !== "function") throw new InvalidOption("registry", "a scene registry", registry);
  const { cookie: name = "session", ...attributes } = options;
  cookie(name, "", attributes);

  return (request, given, next) => {
    const context = implementationOf(given);
    const secure = attributes.secure ?? (cameOverHttps(request) || undefined);
    let id = context.cookies[name];
    let setCookie: string | undefined;
    let used = false;

    const find = Effect.suspend(() => id === undefined ? Effect.succeed(undefined) : registry.find(PREFIX + id));
    const begin = Effect.suspend(() => {
      const fresh = crypto.randomUUID();
      return Effect.map(registry.get(PREFIX + fresh), (scene) => {
        id = fresh;
        setCookie = cookie(name, id, { ...attributes, secure });
        return scene;
      });
    }).pipe(Effect.mapError((cause) => new HttpError(503, "No session can be begun now", { cause })));
    const end = Effect.flatMap(find, (scene) => {
      id = undefined;
      setCookie = cookie(name, "", { ...attributes, secure, maxAge: 0 });
      return scene?.stop ?? Effect.void;
    });
    const run = <A>(effect: Effect.Effect<A, unknown>): Promise<A> => {
      used = true;
      return context.run(effect);
    };
    context.session = {
      find: () => run(find),
      get: () => run(Effect.flatMap(find, (scene) => scene ? Effect.succeed(scene) : begin)),
      renew: () => run(Effect.andThen(end, begin)),
      end: () => run(end),
    };
    const finish = (response: Response): Response => {
      if (setCookie !== undefined) response.headers.append("set-cookie", setCookie);
      if (used) vary(response.headers, "Cookie");
      return response;
    };
    return withResponse(next(), (response) => {
      if (!used || setCookie !== undefined || attributes.maxAge === undefined) return finish(response);
      // A login in any process may have replaced the session meanwhile, and must not get the old id back.
      return context.run(find).catch(() => undefined).then((scene) => {
        if (scene !== undefined) setCookie = cookie(name, id!, { ...attributes, secure });
        return finish(response);
      });
    });
  };
}

/** Any proxy is believed in this, since a client that lies can only lose its own cookie. */
function cameOverHttps({ url, headers }: Request): boolean {
  return url.startsWith("https:") || forwardedBy(Infinity, (name) => headers.get(name)).scheme === "https";
}
