// The counters over HTTP, in the SQLite file that is its argument.
import { Cells, Httpx, main } from "@tidewell/core/promises";
import { sqlite } from "@tidewell/core/store/sqlite";
import { counters } from "./counter.ts";

main(async (root) => {
  const env = await root.own(Cells.environment());
  const cell = await env.startCell("counters", counters, { store: sqlite(Deno.args[0]) });
  const router = Httpx.routes({
    "/:key": Httpx.verbs({
      POST: async (_request, { params }) => new Response(String(await env.request(cell, "add?", { key: params.key }))),
    }),
  });
  const server = await root.own(Httpx.serve(router, { hostname: "127.0.0.1", port: 0 }));
  console.log(server.url);
});
