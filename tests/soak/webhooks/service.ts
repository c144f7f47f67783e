// The webhook example's sender and routes, with a workflow and a ledger behind them and a second server through which
// run.ts restarts parts and takes measures. Its arguments are the file, how many ids to remember, and its release.
import process from "node:process";
import { Behaviors, Cells, Httpx, main } from "@tidewell/core/promises";
import { sqlite } from "@tidewell/core/store/sqlite";
import { heapUsed } from "../../support/harness.ts";
import { chance } from "../../support/chance.ts";
import { routes, sender } from "../../../examples/webhooks/main.ts";

/** What the ledger holds for a customer: how many deliveries are done, and the sum of their numbers. */
export interface Account {
  count: number;
  sum: number;
}

const [file, remembered, release] = Deno.args;
const random = chance(3);

const ledger = Behaviors.keyed((event) => event.payload.customer, () => {
  let account: Account = { count: 0, sum: 0 };
  return {
    process(event) {
      if (event.topic === "account?") return event.respond(account);
      account.count++;
      // Half of the change has been made by now, and must be undone.
      if (random() < 0.01) throw new Error("a planned crash");
      account.sum += event.payload.body.n;
    },
    save: () => account,
    restore: (saved) => void (account = saved),
  };
}, { maxKeys: 24 });

/** Books a delivery. Each release has a step of its own for the runs that begin under it. */
const billing = Behaviors.workflow(async ({ payload }, { step, sleep, call, waitFor, version }) => {
  const entry = await step(`price ${version}`, () => random() < 0.02 ? Promise.reject(new Error("planned")) : payload);
  await Promise.race([waitFor("objection"), sleep("grace", 200)]);
  await call("book", "ledger", "book", entry);
}, { version: Number(release) });

main(async (root) => {
  const store = sqlite(file, { lockTimeout: 30_000 });
  const env = await root.own(Cells.environment({ onDeadLetter() {} }));
  const retry = { attempts: Infinity, delay: 5, maxDelay: 100 };
  console.log("Starting");
  await env.startCell("ledger", ledger, { store, retry, rememberIds: { count: 100 } });
  await env.startCell("billing", billing, { store, retry });
  await env.startCell("hooks", {
    async process(event, context) {
      // This comes first, so that each failed attempt has an emit to take back.
      context.emit("delivered", event.payload);
      await sender.process(event as never, context); // The routes have checked the payload.
    },
  }, {
    key: (event) => event.payload.customer,
    concurrency: 16,
    timeout: "1 second",
    retry: { attempts: 6, delay: 10, maxDelay: 200 },
    rememberIds: { count: Number(remembered) },
    limits: [{ concurrency: 12 }, { by: (event) => event.payload.customer, rate: 3, per: 100 }],
    subscribers: ["billing"],
    store,
  });
  // Its every failure takes the whole environment down, for the root to restart.
  await env.startCell("fuse", { process: () => Promise.reject(new Error("a planned crash")) }, {
    intensity: { restarts: 0, within: 1 },
  });

  const loopback = { hostname: "127.0.0.1", port: 0 };
  const server = await root.own(Httpx.serve(routes(env), loopback));
  const control = Httpx.routes({
    "/restart/:part": async (_request, { params }) => {
      if (params.part === "fuse") await env.emit("fuse", "blow");
      else await (params.part === "server" ? server : env).restart();
      return Response.json(server.url);
    },
    "/redrive/:id": async (_request, { params }) => Response.json(await env.redrive("hooks", { ids: [params.id] })),
    "/drop/:id": async (_request, { params }) =>
      Response.json(await env.dropDeadLetters("hooks", { ids: [params.id] })),
    "/accounts/:customer": async (_request, { params }) =>
      Response.json(await env.request("ledger", "account?", params)),
    "/cells": async () => Response.json((await env.snapshot()).cells),
    "/memory": async () => Response.json({ heap: await heapUsed(), resident: process.memoryUsage.rss() }),
  });
  const { url } = await root.own(Httpx.serve(control, loopback));
  console.log(JSON.stringify({ api: server.url, control: url }));
}, { recover: { delay: 10, maxDelay: 100 } });
