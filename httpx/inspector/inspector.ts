import { Clock, Context, type Scope } from "../../loop/effect.ts";
import { onListen } from "../internal.ts";
import { InvalidOption, type Sentinel, type TreeSnapshot, type Work, type WorkServices } from "../../loop/mod.ts";
import { describe } from "../../loop/internal.ts";
import { HttpError, Httpx, type Router } from "../mod.ts";
import { actionRoute } from "./actions.ts";
import { Discovery } from "./sampling/discovery.ts";
import { eventsReport } from "./views/events.ts";
import { guard, mayAct } from "./access/guard.ts";
import { Metrics } from "./metrics/metrics.ts";
import type { InspectorOptions } from "./options.ts";
import { pageResponse } from "./page/document.ts";
import { readQuery } from "./views/query.ts";
import { Sampler } from "./sampling/sampler.ts";
import { readSettings } from "./settings.ts";
import { Stores } from "./sampling/stores.ts";
import { Views } from "./views/views.ts";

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
  const stores = new Stores(settings, discovery);
  const sampler = new Sampler(settings, discovery, stores);
  const views = new Views(settings);
  const metrics = new Metrics();
  const routes = Httpx.routes({
    "/": Httpx.getOnly(pageResponse),
    "/snapshot.json": Httpx.getOnly(async (request, context) => {
      const query = readQuery(context.query);
      const actions = await mayAct(settings.actions, request, context);
      return typed(views.json(await sampler.latest(), query, actions), "application/json");
    }),
    "/events.json": Httpx.getOnly(async (_request, { query }) => {
      const now = Context.get(settings.root.services, Clock.Clock).currentTimeMillisUnsafe();
      return Response.json(await eventsReport(stores, query, now).catch(refuse));
    }),
    "/metrics": Httpx.getOnly(async () => {
      return typed(metrics.text(await sampler.latest()), "text/plain; version=0.0.4; charset=utf-8");
    }),
    "/actions": actionRoute(stores, sampler),
  });
  const { token, authorize } = settings;
  const router = onListen(Httpx.wrap(routes, guard(token, authorize)), (host) => {
    if (typeof host === "string") token?.print(host);
    else if (host.router !== router) discovery.addHandler(host);
  });
  return router;
}

/** What is no refusal already is a text that a store cannot hold, or the store's failure. */
function refuse(error: unknown): never {
  throw error instanceof HttpError ? error : new HttpError(error instanceof InvalidOption ? 400 : 503, describe(error));
}

function typed(body: string, type: string): Response {
  return new Response(body, { headers: { "content-type": type } });
}
