// The webhook service on BullMQ. Its argument is Redis's port. It keeps no order for a customer, which needs BullMQ Pro.
import { Queue, Worker } from "bullmq";
import { type Delivery, post, serve } from "./peer.ts";

const connection = { host: "127.0.0.1", port: Number(Deno.args[0]) };
const queue = new Queue<Delivery>("hooks", {
  connection,
  // A finished job is what makes a repeated id harmless, so as many are kept as Tidewell remembers ids.
  defaultJobOptions: { attempts: 6, backoff: { type: "exponential", delay: 1000 }, removeOnComplete: 100_000 },
});
const worker = new Worker<Delivery>("hooks", ({ data }) => post(data), { connection, concurrency: 64 });
await Promise.all([queue.waitUntilReady(), worker.waitUntilReady()]);
serve((deliveries) => queue.addBulk(deliveries.map((data) => ({ name: "deliver", data, opts: { jobId: data.id } }))));
