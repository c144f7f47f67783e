import assert from "node:assert/strict";
import { AsyncLocalStorage } from "node:async_hooks";
import { open } from "@tidewell/core/loop";
import { Scene } from "@tidewell/core/scene";

const tenant = new AsyncLocalStorage<string>();

Deno.test("a cleanup runs in the async context of its store, whoever ends the scene", async () => {
  await using app = await open(Scene.registry({ capacity: 1, whenFull: "evict" }));
  const seen: unknown[] = [];
  const cleanup = () => seen.push(tenant.getStore());
  const scene = await app.run(app.value.get("first"));
  await app.run(scene.store("nobody", 1, { cleanup }));
  await tenant.run("ann", () => app.run(scene.store("ann", 1, { cleanup })));
  await tenant.run("bob", () => app.run(app.value.get("second")));
  assert.deepEqual(seen, ["ann", undefined]);
});

Deno.test("a change that has waited for its key runs in its own caller's async context", async () => {
  await using app = await open(Scene.start());
  const change = (seen: unknown[]) => Promise.resolve([...seen, tenant.getStore()]);
  const update = () => app.run(app.value.update("seen", (seen) => change(seen as unknown[]), { initial: [] }));
  const [, , last] = await Promise.all([tenant.run("ann", update), update(), tenant.run("bob", update)]);
  assert.deepEqual(last, ["ann", undefined, "bob"]);
});
