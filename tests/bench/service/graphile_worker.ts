// The webhook service on graphile-worker. Its argument is the database's URL. It is spared keeping each customer's order.
import { Logger, makeWorkerUtils, run } from "graphile-worker";
import { type Delivery, post, serve } from "./peer.ts";

const shared = { connectionString: Deno.args[0], logger: new Logger(() => () => {}), maxPoolSize: 10 };
const utils = await makeWorkerUtils(shared);
await utils.migrate();
await run({
  ...shared,
  concurrency: 64,
  noHandleSignals: true,
  taskList: { hooks: (payload) => post(payload as Delivery) },
  preset: { worker: { localQueue: { size: 256 }, completeJobBatchDelay: 10, failJobBatchDelay: 10 } },
});
serve((deliveries) =>
  utils.addJobs(deliveries.map((payload) => ({ identifier: "hooks", payload, jobKey: payload.id, maxAttempts: 6 })))
);
