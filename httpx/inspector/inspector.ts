import type * as Duration from "effect/Duration";
import type * as Scope from "effect/Scope";
import { onListen } from "../internal.ts";
import type { Observable, Sentinel, TreeSnapshot, Work, WorkServices } from "../../loop/mod.ts";
import type { SceneRegistry, SceneRegistrySnapshot } from "../../scene/mod.ts";
import { type HandlerContext, Httpx, type Router } from "../mod.ts";
import { actionRoute } from "./actions.ts";
import { Discovery } from "./discovery.ts";
import { guard, mayAct } from "./guard.ts";
import { Metrics } from "./metrics.ts";
import { pageResponse } from "./page/document.ts";
import { readQuery } from "./query.ts";
import { Sampler } from "./sampler.ts";
import { readSettings } from "./settings.ts";
import { Views } from "./views.ts";

/** The options of `inspector`. `Decision` and `Permit` are the work that `authorize` and `actions` return. */
export interface InspectorOptions<Decision = Work<boolean, unknown>, Permit = Work<boolean, unknown>> {
  /** Environments, servers, sentinels and the like that are not in the root's tree. */
  readonly parts?: ReadonlyArray<Pick<Observable, "name" | "status">>;
  /** Registries of scenes, by the names to show them under. */
  readonly registries?: Readonly<Record<string, SceneRegistry | { snapshot(): Promise<SceneRegistrySnapshot> }>>;
  /**
   * The secret that lets a request in, as `?token=` or as a bearer token. It has at least 16 characters. Without it and
   * without `authorize`, the inspector makes one, and prints it in the page's address.
   */
  readonly token?: string;
  /** Decides on each request that has no token. Only `true` lets it in. */
  readonly authorize?: (request: Request, context: HandlerContext) => Decision;
  /**
   * Lets whoever may look also send dead letters again, drop them and restart parts. A function decides for each request.
   * @default false
   */
  readonly actions?: boolean | ((request: Request, context: HandlerContext) => Permit);
  /** Shows the payloads of dead letters. */
  readonly payloads?: boolean;
  /** Shows the props of each registry's oldest scenes. */
  readonly sceneValues?: boolean;
  /**
   * How long a sample is shared, and so how often the page changes.
   * @default "1 second"
   */
  readonly interval?: Duration.Input;
  /**
   * How long an event, a call or a request may run before the inspector reports it.
   * @default "5 seconds"
   */
  readonly stuckAfter?: Duration.Input;
}

/**
 * A router with a live page at `/`, the same data at `/snapshot.json`, and Prometheus metrics at `/metrics`. It finds
 * the environments and servers in the root's tree, also those that arrive later. It answers only who has its token, or
 * whom `authorize` lets in, and only reads unless it is given `actions`. It takes the parts of either entry.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import * as Effect from "effect/Effect";
 * import { Httpx, open, Sentinel } from "@tidewell/core";
 * import { inspector } from "@tidewell/core/httpx/inspector";
 *
 * const token = crypto.randomUUID();
 * await using app = await open(Effect.gen(function* () {
 *   const root = yield* Sentinel.start({ name: "shop" });
 *   const server = yield* Httpx.serve(Httpx.routes({ "/inspector": inspector(root, { token }) }), {
 *     hostname: "127.0.0.1",
 *     port: 0,
 *   });
 *   yield* root.observe(server);
 *   return server;
 * }));
 *
 * const metrics = await (await fetch(`${app.value.url}/inspector/metrics?token=${token}`)).text();
 * assert.match(metrics, /^tidewell_restarts_total\{part="shop\/server"\} 0$/m);
 * ```
 *
 * @throws {InvalidOption} If `root` is no sentinel, or an option is wrong.
 */
export function inspector<
  Decision extends Work<boolean, unknown, unknown> = never,
  Permit extends Work<boolean, unknown, unknown> = never,
>(
  root: Sentinel | { snapshot(): Promise<TreeSnapshot> },
  options: InspectorOptions<Decision, Permit> = {},
): Router<unknown, Exclude<WorkServices<Decision | Permit>, Scope.Scope>> {
  const settings = readSettings(root, options);
  const discovery = new Discovery([settings.root, ...settings.parts]);
  const sampler = new Sampler(settings, discovery);
  const views = new Views(settings);
  const metrics = new Metrics();
  const routes = Httpx.routes({
    "/": Httpx.getOnly(pageResponse),
    "/snapshot.json": Httpx.getOnly(async (request, context) => {
      const query = readQuery(context.query);
      const actions = await mayAct(settings.actions, request, context);
      return typed(views.json(await sampler.latest(), query, actions), "application/json");
    }),
    "/metrics": Httpx.getOnly(async () => {
      return typed(metrics.text(await sampler.latest()), "text/plain; version=0.0.4; charset=utf-8");
    }),
    "/actions": actionRoute(settings, discovery, sampler),
  });
  const { token, authorize } = settings;
  return onListen(Httpx.wrap(routes, guard(token, authorize)), (address) => token?.print(address));
}

function typed(body: string, type: string): Response {
  return new Response(body, { headers: { "content-type": type } });
}
