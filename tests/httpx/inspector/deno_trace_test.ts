import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import { Httpx } from "@tidewell/core";
import { freshSqlite } from "../../store/sqlite_fixtures.ts";
import { liveTest, until } from "../../support/harness.ts";
import { LOCAL } from "./parts.ts";

type Attributes = Array<{ key: string; value: { stringValue?: string } }>;

interface Span {
  name: string;
  traceId: string;
  spanId: string;
  parentSpanId?: string;
  attributes: Attributes;
  status?: { code?: number };
  events: Array<{ name: string; attributes: Attributes }>;
}

const CALLER = "00f067aa0ba902b7";
const traceOf = (number: number) => String(number).repeat(32);
const valueOf = (attributes: Attributes, name: string) => attributes.find(({ key }) => key === name)?.value.stringValue;

/** Takes OTLP as JSON, as an OpenTelemetry collector does. It is also the service's upstream. */
const startCollector = Effect.gen(function* () {
  const spans: Span[] = [];
  const take = async (request: Request) => {
    for (const { scopeSpans } of (await request.json()).resourceSpans) {
      for (const scope of scopeSpans) spans.push(...scope.spans);
    }
    return Response.json({});
  };
  const { url } = yield* Httpx.serve(Httpx.routes({ "/v1/traces": take }), {
    ...LOCAL,
    notFound: () => Response.json({}),
  });
  return { spans, url };
});

/** A trace as indented lines, with siblings in the order of their names. */
function drawn(spans: Span[], traceId: string, parent = CALLER): string[] {
  return spans.filter((span) => span.traceId === traceId && span.parentSpanId === parent).map((span) => {
    const url = span.name === "GET" ? ` ${valueOf(span.attributes, "url.path")}` : "";
    const line = `${span.name}${url}${span.status?.code === 2 ? " (failed)" : ""}`;
    return [line, ...drawn(spans, traceId, span.spanId).map((inner) => `  ${inner}`)];
  }).sort().flat();
}

liveTest("with OTEL_DENO alone, a request, its cells and their fetches are one trace", function* () {
  const { spans, url } = yield* startCollector;
  const env = {
    OTEL_DENO: "true",
    OTEL_EXPORTER_OTLP_PROTOCOL: "http/json",
    OTEL_EXPORTER_OTLP_ENDPOINT: url,
    OTEL_BSP_SCHEDULE_DELAY: "50",
  };
  yield* Effect.promise(async () => {
    await using fresh = await freshSqlite();
    const args = ["run", "-A", new URL("./traced_service.ts", import.meta.url).href, url, fresh.path];
    await using child = new Deno.Command(Deno.execPath(), { args, env, stdin: "piped", stdout: "piped" }).spawn();
    const output = child.stdout.pipeThrough(new TextDecoderStream()).getReader();
    const service = (await output.read()).value!.trim();
    await Promise.all(["/orders/1", "/orders/2", "/pay", "/effect"].map(async (path, at) => {
      const headers = { traceparent: `00-${traceOf(at + 1)}-${CALLER}-01` };
      await (await fetch(service + path, { headers })).text();
    }));
    await child.stdin.close();
    while (!(await output.read()).done);
    assert.equal((await child.status).code, 0);
  });
  yield* until(() => spans.length, (count) => count >= 31);

  for (const order of [1, 2]) {
    assert.deepEqual(drawn(spans, traceOf(order)), [
      "GET /orders/:id",
      "  place",
      "    cell intake",
      "      cell archive",
      "        GET /stored",
      "      cell charge",
      `        GET /charge/${order}`,
      "        GET /first",
      "        cell fetcher",
      `          GET /worker/${order}`,
      "      cell mail (failed)",
      "      cell stock",
      "        look up",
      "          GET /effect",
    ]);
  }
  assert.deepEqual(drawn(spans, traceOf(3)), ["GET /pay (failed)"]);
  assert.deepEqual(drawn(spans, traceOf(4)), ["GET /effect", "  render"]);
  const named = (name: string) => spans.find((span) => span.name === name)!;
  const exception = (name: string, field: string) =>
    valueOf(named(name).events.find((event) => event.name === "exception")!.attributes, `exception.${field}`)!;
  assert.equal(valueOf(named("GET /orders/:id").attributes, "http.route"), "/orders/:id");
  assert.equal(valueOf(named("look up").attributes, "ids"), "1");
  assert.equal(exception("GET /pay", "message"), "The database is down");
  assert.match(
    exception("cell mail", "stacktrace"),
    /^Error: No mail\n +at .*traced_service.*Caused by: Error: expired/s,
  );
});
