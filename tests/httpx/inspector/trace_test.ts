import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import * as FetchHttpClient from "effect/http/FetchHttpClient";
import * as Layer from "effect/Layer";
import * as OtlpSerialization from "effect/observability/OtlpSerialization";
import * as OtlpTracer from "effect/observability/OtlpTracer";
import { Cells, Httpx, Sentinel } from "@tidewell/core";
import { Workers } from "@tidewell/core/cells/workers";
import { natsTest, node, until } from "../../cells/nats/fixtures.ts";
import { LOCAL, pass, watch } from "./parts.ts";

const [TRACE, CALLER] = ["4bf92f3577b34da6a3ce929d0e0e4736", "00f067aa0ba902b7"];
const stamping = Workers.behavior(new URL("./stamping.ts", import.meta.url), { workers: 2, startTimeout: Infinity });

// Deno type-checks the modules of the first worker, which can take minutes. That happens here, under no deadline.
Deno.test.beforeAll(async () => {
  await Effect.runPromise(Effect.scoped(Effect.flatMap(Cells.environment(), (env) => env.startCell("warm", stamping))));
});

/** Takes OTLP over HTTP, as an OpenTelemetry collector does. */
const startCollector = Effect.gen(function* () {
  const spans: Array<{ name: string; traceId: string; spanId: string; parentSpanId?: string }> = [];
  const take = async (request: Request) => {
    for (const { scopeSpans } of (await request.json()).resourceSpans) {
      for (const scope of scopeSpans) spans.push(...scope.spans);
    }
    return Response.json({});
  };
  const { url } = yield* Httpx.serve(Httpx.routes({ "/v1/traces": Httpx.verbs({ POST: take }) }), LOCAL);
  const exporter = (serviceName: string) =>
    Layer.build(
      OtlpTracer.layer({ url: `${url}/v1/traces`, resource: { serviceName }, exportInterval: 20 })
        .pipe(Layer.provide([OtlpSerialization.layerJson, FetchHttpClient.layer])),
    );
  return { spans, exporter };
});

natsTest("one trace follows a request through cells, a worker and NATS, to an OTLP collector", function* (broker) {
  const { spans, exporter } = yield* startCollector;
  // The two ends have an exporter and a connection each, and share nothing but the broker.
  yield* Effect.gen(function* () {
    const { env, nats } = yield* node(broker, { trace: true });
    yield* env.startCell("in", nats.consumer("orders", yield* env.startCell("ship", pass)));
  }).pipe(Effect.provide(yield* exporter("warehouse")));
  const server = yield* Effect.gen(function* () {
    const { env, nats } = yield* node(broker, { trace: true });
    yield* env.startCell("intake", pass);
    yield* env.subscribe("intake", yield* env.startCell("stamper", stamping));
    yield* env.subscribe("stamper", yield* env.startCell("out", nats.publisher("orders")));
    const routes = Httpx.routes({ "/orders/:id": () => Effect.as(env.emit("intake", "order", 1), new Response()) });
    return yield* Httpx.serve(routes, { ...LOCAL, middleware: [Httpx.tracing()] });
  }).pipe(Effect.provide(yield* exporter("shop")));

  const headers = { traceparent: `00-${TRACE}-${CALLER}-01` };
  yield* Effect.promise(async () => await (await fetch(`${server.url}/orders/7`, { headers })).text());
  yield* until(() => spans, () => spans.length >= 6);
  const nameOf = (id?: string) => id === CALLER ? "the caller" : spans.find(({ spanId }) => spanId === id)?.name;
  assert.deepEqual(Object.fromEntries(spans.map(({ name, parentSpanId }) => [name, nameOf(parentSpanId)])), {
    "GET /orders/:id": "the caller",
    "cell intake": "GET /orders/:id",
    "cell stamper": "cell intake",
    "stamp": "cell stamper",
    "cell out": "cell stamper",
    "cell ship": "cell out",
  });
  assert(spans.every(({ traceId }) => traceId === TRACE));
});

natsTest("workers and partitions show in the report", function* (broker) {
  const [root, { env, nats }] = [yield* Sentinel.start(), yield* node(broker)];
  yield* env.startCell("stamper", stamping);
  const durable = () => ({ process() {}, save() {}, restore() {} });
  yield* env.startCell("accounts", nats.partitioned("accounts", durable, { key: () => "a", partitions: 3 }));
  yield* root.observe(env);
  const report = watch(root, { interval: 10 }).peek("focus=accounts");
  const { graph } = yield* until(report, ({ focus }) => (focus!.details!.owned as unknown[]).length === 3);
  assert.deepEqual(graph!.nodes.map(({ note }) => note), ["2 workers", "3 partitions"]);
});
