// A service with no word about tracing but one span of each API. `deno_trace_test.ts` runs it under OTEL_DENO=true.
import { trace } from "@opentelemetry/api";
import * as Effect from "effect/Effect";
import * as Core from "@tidewell/core";
import { Workers } from "@tidewell/core/cells/workers";
import { Cells, fromEffect, Httpx } from "@tidewell/core/promises";
import { sqlite } from "@tidewell/core/store/sqlite";

const [upstream, file] = Deno.args;
const get = async (path: string) => void await (await fetch(upstream + path)).text();

{
  await using env = await Cells.environment({ onDeadLetter() {} });
  await env.startCell("intake", { process: (event, { emitEvent }) => emitEvent(event) });
  await env.startCell("charge", {
    async process({ payload }, { emit }) {
      await get("/first");
      await get(`/charge/${payload}`);
      emit("charged", `${upstream}/worker/${payload}`);
    },
  }, { concurrency: 4 });
  const lookUp = Effect.withSpan(Effect.promise(() => get("/effect")), "look up", { attributes: { ids: 1n } });
  await env.startCell("stock", fromEffect({ process: () => lookUp }));
  await env.startCell("mail", { process: () => Promise.reject(new Error("No mail", { cause: new Error("expired") })) });
  await env.startCell(
    "fetcher",
    fromEffect(Workers.behavior(new URL("./fetching.ts", import.meta.url), { workers: 1 })),
  );
  await env.startCell("archive", { process: () => get("/stored") }, { store: sqlite(file) });
  await env.subscribe("intake", "charge", "stock", "mail", "archive");
  await env.subscribe("charge", "fetcher");

  const routes = Httpx.routes({
    "/orders/:id": (_request, { params }) =>
      trace.getTracer("shop").startActiveSpan("place", async (span) => {
        await env.emit("intake", "order", params.id);
        span.end();
        return new Response();
      }),
    "/pay": () => Promise.reject(new Error("The database is down")),
    "/effect": Core.Httpx.routes({ "/": () => Effect.withSpan(Effect.succeed(new Response()), "render") }),
  });
  await using server = await Httpx.serve(routes, { hostname: "127.0.0.1", port: 0, middleware: [Httpx.tracing()] });
  console.log(server.url);
  await new Response(Deno.stdin.readable).text();
  await env.drain();
}
