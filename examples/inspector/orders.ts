import * as Effect from "effect/Effect";
import { type Behavior, Cells } from "@tidewell/core";

const pass: Behavior = { process: (event, { emitEvent }) => emitEvent(event) };
const sink: Behavior = { process() {} };

/** It takes longer over an order than the customers do, so the mailboxes before it fill up. */
const charge: Behavior = {
  process: (event, { emitEvent }) => Effect.delay(Effect.sync(() => emitEvent(event)), "30 millis"),
};

const email: Behavior = {
  process({ payload }) {
    if (Number(payload) % 40 === 0) throw new Error("The address was refused");
  },
};

/** Ten cells that take an order from the intake to the customer, and one more for each customer. */
export const startOrders = Effect.fnUntraced(function* (customers: number) {
  const env = yield* Cells.environment({ id: "orders" });
  const notify: Behavior = {
    process: ({ payload }, { send }) => customers > 0 && send(`customer-${Number(payload) % customers}`, "sent"),
  };
  const cells = { intake: pass, price: pass, audit: sink, charge, stock: pass, reorder: sink, ship: pass };
  for (const [id, behavior] of Object.entries({ ...cells, ledger: sink, email, notify })) {
    yield* env.startCell(id, behavior, { capacity: 64 });
  }
  yield* env.subscribe("intake", "price", "audit");
  yield* env.subscribe("price", "charge", "stock");
  yield* env.subscribe("stock", "reorder");
  yield* env.subscribe("charge", "ship", "ledger");
  yield* env.subscribe("ship", "email", "notify");
  for (let number = 0; number < customers; number++) {
    yield* env.subscribe("notify", yield* env.startCell(`customer-${number}`, sink));
  }
  return env;
});
