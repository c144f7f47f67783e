// A shop with a slow cell and a crashing loop, to look at in the inspector.
//
//   deno run --allow-net examples/inspector/main.ts [--port 8000] [--customers 10000]
import { parseArgs } from "node:util";
import * as Console from "effect/Console";
import * as Effect from "effect/Effect";
import * as Schedule from "effect/Schedule";
import { Httpx, runMain, Scene, Sentinel } from "@tidewell/core";
import { inspector } from "@tidewell/core/httpx/inspector";
import { startOrders } from "./orders.ts";

const { values: flags } = parseArgs({
  args: Deno.args,
  options: { port: { type: "string", default: "8000" }, customers: { type: "string", default: "0" } },
});

runMain(Effect.gen(function* () {
  const root = yield* Sentinel.start({ name: "shop", recover: Schedule.spaced("4 seconds") });
  const carts = yield* Scene.registry({ inactivity: "10 seconds", capacity: 500 });
  const orders = yield* startOrders(Number(flags.customers));

  let count = 0;
  const place = Effect.suspend(() =>
    Effect.andThen(carts.get(`cart-${++count}`), orders.emit("intake", "order", count))
  );
  const routes = Httpx.routes({
    "/orders": Httpx.verbs({ POST: () => Effect.as(place, new Response(null, { status: 202 })) }),
    "/inspector": inspector(root, { registries: { carts } }),
  });
  const server = yield* Httpx.serve(routes, { hostname: "127.0.0.1", port: Number(flags.port), name: "web" });
  yield* root.observe(orders, server);

  yield* root.spawn("customers", Effect.forever(Effect.delay(place, "5 millis")));
  yield* root.spawn("exchange-rates", Effect.delay(Effect.fail(new Error("The bank does not answer")), "1 second"));
  yield* Console.log(`Inspector: ${server.url}/inspector`);
  yield* root.wait;
}));
