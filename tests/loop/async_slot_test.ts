import assert from "node:assert/strict";
import { AsyncLocalStorage } from "node:async_hooks";
import { AsyncSlot, runWithoutAsyncContext } from "../../loop/internal.ts";

Deno.test("a slot and an AsyncLocalStorage each keep their value inside the other, and across a wait", async () => {
  const [slot, other, storage] = [new AsyncSlot<string>(), new AsyncSlot<string>(), new AsyncLocalStorage<string>()];
  const look = async () => {
    await new Promise((resolve) => setTimeout(resolve, 1));
    return [slot.get(), other.get(), storage.getStore()];
  };
  const seen = await Promise.all([
    slot.run("a", () => storage.run("b", look)),
    storage.run("c", () => other.run("d", () => slot.run("e", look))),
    slot.run("f", () => slot.run("g", look)),
    slot.run("h", () => runWithoutAsyncContext(look)),
    look(),
  ]);
  const none = undefined;
  assert.deepEqual(seen, [["a", none, "b"], ["e", "d", "c"], ["g", none, none], [none, none, none], [
    none,
    none,
    none,
  ]]);
});
