// The webhook service on pg-boss. Its argument is the database's URL. It is spared keeping each customer's order.
import { PgBoss } from "pg-boss";
import { type Delivery, post, serve } from "./peer.ts";

const boss = new PgBoss({ connectionString: Deno.args[0], useListenNotify: true });
boss.on("error", console.error);
await boss.start();
await boss.createQueue("hooks", { notify: true, retryLimit: 5, retryDelay: 1, retryBackoff: true, retryDelayMax: 60 });
await boss.work(
  "hooks",
  {
    batchSize: 256,
    burstWhenBatchFull: true,
    perJobResults: true,
    pollingIntervalSeconds: 0.5,
    notifyPollingIntervalSeconds: 0.5,
  },
  (jobs) =>
    Promise.all(jobs.map(({ id, data }) =>
      post(data as Delivery).then(
        () => ({ id, status: "completed" as const }),
        () => ({ id, status: "failed" as const }),
      )
    )),
);
serve((deliveries) => boss.insert("hooks", deliveries.map((data) => ({ id: data.id, data }))));
