import { setTimeout as sleep } from "node:timers/promises";
import { type Behavior, Cells, type Environment } from "@tidewell/core/promises";

const pass: Behavior = { process: (event, { emitEvent }) => emitEvent(event) };
const sink: Behavior = { process() {} };

/** It takes longer over an order than the customers do, so the mailboxes before it fill up. */
const charge: Behavior = {
  async process(event, { emitEvent }) {
    await sleep(20);
    emitEvent(event);
  },
};

/** One customer in forty has a server that is down. */
const webhooks: Behavior = {
  process({ payload }) {
    if (Number(payload) % 40 === 0) throw new Error("The delivery failed", { cause: new Error("Connection refused") });
  },
};

/** Ten cells that take an order from the intake to the customer, and one more for each customer. */
export async function startOrders(customers: number): Promise<Environment> {
  const env = await Cells.environment({ id: "orders" });
  const notify: Behavior = {
    process: ({ payload }, { send }) => customers > 0 && send(`customer-${Number(payload) % customers}`, "sent"),
  };
  const cells = { intake: pass, price: pass, audit: sink, charge, stock: pass, reorder: sink, ship: pass };
  for (const [id, behavior] of Object.entries({ ...cells, ledger: sink, notify })) {
    await env.startCell(id, behavior, { capacity: 64 });
  }
  await env.startCell("webhooks", webhooks, { concurrency: 8, retry: { attempts: 3, delay: "1 second" } });
  await env.subscribe("intake", "price", "audit");
  await env.subscribe("price", "charge", "stock");
  await env.subscribe("stock", "reorder");
  await env.subscribe("charge", "ship", "ledger");
  await env.subscribe("ship", "webhooks", "notify");
  for (let number = 0; number < customers; number++) {
    await env.subscribe("notify", await env.startCell(`customer-${number}`, sink));
  }
  return env;
}
