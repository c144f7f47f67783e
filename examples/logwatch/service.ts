import * as Clock from "effect/Clock";
import * as Deferred from "effect/Deferred";
import * as Effect from "effect/Effect";
import * as Schedule from "effect/Schedule";
import { Behaviors, Cells } from "@tidewell/core/cells";
import { Httpx } from "@tidewell/core/httpx";
import { inspector } from "@tidewell/core/httpx/inspector";
import { Sentinel } from "@tidewell/core/loop";
import { Scene } from "@tidewell/core/scene";
import { sqlite } from "@tidewell/core/store/sqlite";
import { announcer } from "./cells/alerts.ts";
import { keptIn, LIMITS, startNetwork } from "./cells/network.ts";
import type { Requests } from "./cells/parser.ts";
import { timeline } from "./cells/timeline.ts";
import { IDLE_MILLIS, visits } from "./cells/visits.ts";
import type { Command } from "./command_line.ts";
import { generated, openSource, unreadable } from "./sources.ts";
import { Status } from "./status.ts";
import type { Complaint } from "./terminal.ts";
import { api } from "./web/api.ts";
import { metricsResponse } from "./web/metrics.ts";
import { ownSiteOnly } from "./web/own_site.ts";
import { page } from "./web/page.ts";

const BACKOFF = Schedule.min([Schedule.exponential("100 millis"), Schedule.spaced("10 seconds")]);

/** Starts the whole tree. It stops in reverse order: the readers, then the server, then the cells. */
export const startService = Effect.fnUntraced(function* (options: Pick<Command, "files" | "host" | "port" | "state">) {
  const { files, host, port, state } = options;
  const opened = yield* Effect.forEach(files, (file) => openSource(file, { follow: true }));
  const sources = opened.length > 0 ? opened : [generated()];

  const registry = yield* Scene.registry({ inactivity: IDLE_MILLIS, capacity: 50_000, whenFull: "evict" });
  const root = yield* Sentinel.start({ name: "logwatch", recover: BACKOFF });
  const env = yield* Cells.environment({ id: "traffic" });

  const store = state === undefined ? undefined : sqlite(state);
  const chart = yield* env.startCell("timeline", timeline, keptIn(store));
  const announce = yield* env.startCell("announcer", announcer);
  const network = yield* startNetwork(env, LIMITS, { store, onLines: [chart], onAlerts: [announce] });
  const latest = yield* env.startCell("latest", Behaviors.collector<Requests>(12));
  const visitors = yield* env.startCell("visits", visits(registry));
  yield* env.subscribeTopics(network.parse, ["request"], latest, visitors);

  const status = new Status(sources, yield* Clock.currentTimeMillis);
  const readers = Effect.map(Clock.currentTimeMillis, (now) => status.readers(now));
  const report = Effect.zipWith(network.report, readers, (counted, readers) => {
    const unread = readers.filter(({ state }) => state === "failing" || state === "missing");
    return { ...counted, notes: [...unread.map(({ problem }) => problem!), ...counted.notes] };
  });
  const view = Effect.all({
    sources: Effect.succeed(sources.map(({ name }) => name)),
    readers,
    since: Effect.map(network.totals, ({ since }) => since),
    report,
    alerts: network.alerts,
    timeline: Effect.flatMap(Clock.currentTimeMillis, (now) => {
      return env.request(chart, "timeline?", { silence: status.chartSilence(now) });
    }),
    latest: Effect.map(env.request(latest, "collected?"), (events) => events.map(({ payload }) => payload).reverse()),
    visits: Effect.sync(() => registry.size),
  });
  const server = yield* Httpx.serve(
    Httpx.routes({
      ...page,
      "/api/v1/*rest": api({ env, network, registry, visitors, status, report, view }),
      "/health": Httpx.getOnly(Httpx.health(root)),
      "/metrics": Httpx.getOnly(() => Effect.zipWith(report, readers, metricsResponse)),
      "/inspector": inspector(root, { registries: { visits: registry } }),
    }),
    { hostname: host, port, middleware: [ownSiteOnly(host)] },
  );

  yield* root.observe(env, server);

  // A file that is no log at all is a slip on the command line, which no restart would mend.
  const refusal = yield* Deferred.make<never, Complaint>();
  for (const { name, restart, read } of sources) {
    const checkOnce = yield* Effect.cached(Effect.ignore(Effect.flatMap(network.totals, ({ bySource }) => {
      return bySource.get(name)?.requests === 0 ? Deferred.fail(refusal, unreadable([name])) : Effect.void;
    })));
    yield* root.spawn(name, (loop) => read(loop, network, () => loop.run(checkOnce)), { restart });
  }
  return { root, env, registry, server, wait: Effect.raceFirst(root.wait, Deferred.await(refusal)) };
});
