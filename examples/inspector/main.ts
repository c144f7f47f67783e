// A shop with a slow cell, a crashing loop, a broken route and a partner that is down, to look at in the inspector.
//
//   deno run --allow-net examples/inspector/main.ts [--port 8000] [--customers 10000]
import { setTimeout as sleep } from "node:timers/promises";
import { parseArgs } from "node:util";
import { inspector } from "@tidewell/core/httpx/inspector";
import { Httpx, main, Scene } from "@tidewell/core/promises";
import { startOrders } from "./orders.ts";

const { values: flags } = parseArgs({
  args: Deno.args,
  options: { port: { type: "string", default: "8000" }, customers: { type: "string", default: "0" } },
});

function refund(): never {
  throw new Error("The refund was not booked", { cause: new Error("The ledger is read-only") });
}

main(async (root) => {
  const carts = await root.own(Scene.registry({ inactivity: "10 seconds", capacity: 2000 }));
  const orders = await root.own(startOrders(Number(flags.customers)));

  let count = 0;
  const routes = Httpx.routes({
    "/orders": Httpx.verbs({
      async POST() {
        count++;
        await carts.get(`cart-${count}`);
        await orders.emit("intake", "order", count);
        return new Response(null, { status: 202 });
      },
    }),
    "/refunds": Httpx.verbs({ POST: refund }),
    "/inspector": inspector(root, { registries: { carts }, actions: true }),
  });
  const server = await root.own(Httpx.serve(routes, { hostname: "127.0.0.1", port: Number(flags.port), name: "web" }));

  await root.spawn("customers", async ({ signal }) => {
    for (let visit = 1; !signal.aborted; visit++) {
      const response = await fetch(`${server.url}/${visit % 50 === 0 ? "refunds" : "orders"}`, {
        method: "POST",
        signal,
      });
      await response.body?.cancel();
      await sleep(5);
    }
  });
  await root.spawn("exchange-rates", async ({ signal }) => {
    await sleep(1000, undefined, { signal });
    throw new Error("The bank does not answer");
  });
}, { name: "shop", recover: { delay: "4 seconds", factor: 1 } });
