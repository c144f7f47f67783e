// An account whose withdrawals cannot race, although each one waits in the middle.
import * as Effect from "effect/Effect";
import { Actor, runMain } from "@tidewell/core/loop";

runMain(Effect.gen(function* () {
  const account = yield* Actor.start({ balance: 100 }, { name: "account" });
  const withdraw = (amount: number) =>
    account.do(Effect.fnUntraced(function* (state) {
      if (state.balance < amount) return yield* Effect.fail("refused");
      yield* Effect.sleep("5 millis");
      return `${state.balance -= amount} left`;
    }));

  const attempts = [60, 60, 30].map((amount) => Effect.catch(withdraw(amount), (error) => Effect.succeed(error)));
  console.log((yield* Effect.all(attempts, { concurrency: "unbounded" })).join(", "));
}));
