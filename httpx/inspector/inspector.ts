import type * as Duration from "effect/Duration";
import type * as Scope from "effect/Scope";
import type { Observable, Sentinel, Work, WorkServices } from "../../loop/mod.ts";
import type { SceneRegistry } from "../../scene/mod.ts";
import { type HandlerContext, Httpx, type Router } from "../mod.ts";
import { guard } from "./guard.ts";
import { Metrics } from "./metrics.ts";
import { pageResponse } from "./page/document.ts";
import { readQuery } from "./query.ts";
import { Sampler } from "./sampler.ts";
import { readSettings } from "./settings.ts";
import { Views } from "./views.ts";

/** The options of `inspector`. `Decision` is the work that `authorize` returns. */
export interface InspectorOptions<Decision = Work<boolean, unknown>> {
  /** Environments, servers, sentinels and the like that are not in the root's tree. */
  readonly parts?: ReadonlyArray<Observable>;
  /** Registries of scenes, by the names to show them under. */
  readonly registries?: Readonly<Record<string, SceneRegistry>>;
  /** Decides on each request, in place of the rule that lets only loopback in. Only `true` lets it in. */
  readonly authorize?: (request: Request, context: HandlerContext) => Decision;
  /** Shows the payloads of dead letters. */
  readonly payloads?: boolean;
  /** Shows the props of each registry's oldest scenes. */
  readonly sceneValues?: boolean;
  /** How long a sample is shared, and so how often the page changes. The default is 1 second. */
  readonly interval?: Duration.Input;
}

/**
 * A router with a live page at `/`, the same data at `/snapshot.json`, and Prometheus metrics at `/metrics`. It finds
 * the environments and servers in the root's tree, also those that arrive later. It only reads, answers only loopback
 * unless it is given `authorize`, and throws `InvalidOption`.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import * as Effect from "effect/Effect";
 * import { Httpx, open, Sentinel } from "@tidewell/core";
 * import { inspector } from "@tidewell/core/httpx/inspector";
 *
 * await using app = await open(Effect.gen(function* () {
 *   const root = yield* Sentinel.start({ name: "shop" });
 *   const server = yield* Httpx.serve(Httpx.routes({ "/inspector": inspector(root) }), {
 *     hostname: "127.0.0.1",
 *     port: 0,
 *   });
 *   yield* root.observe(server);
 *   return server;
 * }));
 *
 * const metrics = await (await fetch(`${app.value.url}/inspector/metrics`)).text();
 * assert.match(metrics, /^tidewell_restarts_total\{part="shop\/server"\} 0$/m);
 * ```
 */
export function inspector<Decision extends Work<boolean, unknown, unknown> = never>(
  root: Sentinel,
  options: InspectorOptions<Decision> = {},
): Router<unknown, Exclude<WorkServices<Decision>, Scope.Scope>> {
  const settings = readSettings(root, options);
  const sampler = new Sampler(settings);
  const views = new Views(settings);
  const metrics = new Metrics();
  const routes = Httpx.routes({
    "/": Httpx.getOnly(pageResponse),
    "/snapshot.json": Httpx.getOnly(async (_request, context) => {
      const query = readQuery(context.query);
      return typed(views.json(await sampler.latest(), query), "application/json");
    }),
    "/metrics": Httpx.getOnly(async () => {
      return typed(metrics.text(await sampler.latest()), "text/plain; version=0.0.4; charset=utf-8");
    }),
  });
  // The routes read no parameters, and the only services are those of `authorize`.
  return Httpx.wrap(routes, guard(settings.authorize)) as Router<unknown>;
}

function typed(body: string, type: string): Response {
  return new Response(body, { headers: { "content-type": type } });
}
