// Two processes share keyed counters. This one starts the other, and then kills it.
//
//   nats-server -js -a 127.0.0.1 -p 4333 -sd /tmp/counters
//   deno run -A examples/nats/counters.ts nats://127.0.0.1:4333
import * as Effect from "effect/Effect";
import { Cells, runMain } from "@tidewell/core";
import { Nats } from "@tidewell/core/cells/nats";
import { counter } from "./counter.ts";

const [servers, role] = Deno.args;
const PAGES = ["/", "/about", "/cart", "/docs", "/login", "/shop"];

runMain(Effect.gen(function* () {
  const nats = yield* Nats.connect({ servers });
  const env = yield* Cells.environment();
  const visits = yield* env.startCell(
    "visits",
    nats.partitioned("visits", counter, { key: (event) => event.payload.page, partitions: 4, lease: "2 seconds" }),
  );
  if (role === "second") return yield* env.wait;

  const second = yield* Effect.acquireRelease(
    Effect.sync(() =>
      new Deno.Command(Deno.execPath(), { args: ["run", "-A", import.meta.url, servers, "second"] }).spawn()
    ),
    (child) => Effect.promise(async () => await child[Symbol.asyncDispose]()),
  );
  const counts = Effect.forEach(PAGES, (page) => env.request(visits, "count?", { page }, { timeout: "30 seconds" }));
  const visitAndShow = Effect.gen(function* () {
    for (let n = 0; n < 600; n++) yield* env.emit(visits, "visit", { page: PAGES[n % PAGES.length] });
    for (const [index, { count, pid }] of (yield* counts).entries()) {
      console.log(`  ${PAGES[index].padEnd(7)} ${count} in the ${pid === Deno.pid ? "first" : "second"} process`);
    }
  });

  while (!(yield* counts).some(({ pid }) => pid === second.pid)) yield* Effect.sleep("100 millis");
  console.log("With two processes:");
  yield* visitAndShow;
  second.kill("SIGKILL");
  console.log("After the second was killed:");
  yield* visitAndShow;
}));
