// An order workflow: one state machine for each order, and a scene in which the customer's request waits for its end.
import * as Effect from "effect/Effect";
import { Behaviors, Cells } from "@tidewell/core/cells";
import { runMain } from "@tidewell/core/loop";
import { Scene } from "@tidewell/core/scene";

interface OrderEvents {
  placed: { order: string };
  paid: { order: string; amount: number };
  shipped: { order: string };
}
type State = "new" | "unpaid" | "packing" | "shipped" | "expired";

const charge = (amount: number): Promise<boolean> => Promise.resolve(amount <= 100);

const workflow = Behaviors.fsm<OrderEvents, State>("new", {
  new: { placed: "unpaid" },
  unpaid: { paid: async ({ payload }) => await charge(payload.amount) ? "packing" : undefined },
  packing: { shipped: "shipped" },
  shipped: null,
  expired: null,
}, { timeouts: { unpaid: { after: "1 second", to: "expired" } } });

// The `scene` behavior stores each payload under its topic, so the machine's `end` arrives under this key.
const end = Scene.key<{ state: State }>("end");

runMain(Effect.gen(function* () {
  const env = yield* Cells.environment({ id: "shop" });
  const orders = yield* env.startCell("orders", Behaviors.keyed((event) => event.payload.order, workflow));
  const replies = yield* env.startCell("replies", Behaviors.scene());
  yield* env.subscribeTopics(orders, ["end"], replies);

  const buy = (order: string, amount: number) =>
    Effect.scoped(Effect.gen(function* () {
      const scene = yield* Scene.start({ absolute: "1 minute" });
      yield* env.emitAll(orders, [
        { topic: "placed", payload: { order }, scene },
        { topic: "paid", payload: { order, amount }, scene },
        { topic: "shipped", payload: { order }, scene },
      ]);
      const { state } = yield* scene.waitFlagAndFetch(end);
      console.log(`${order}: ${state}`);
    }));

  yield* buy("tea", 12);
  // The charge is declined, so the machine does not take `shipped`, and times out.
  yield* buy("samovar", 900);
}));
