import assert from "node:assert/strict";
import {
  PropAlreadyExists,
  PropNotFound,
  ReentrantWrite,
  RegistryClosed,
  Scene,
  SceneEnded,
  Sentinel,
  WaitedTooLong,
} from "@tidewell/core/promises";
import { nextTurn, rejection, resource } from "./fixtures.ts";

Deno.test("a scene stores, updates and cleans up, with typed keys", async () => {
  const visits = Scene.key<number>("visits");
  const log: string[] = [];
  const scene = await Scene.start();
  await scene.store("user", "ada", { cleanup: (_key, user) => log.push(user.toUpperCase()) });
  await Promise.all([1, 2, 3].map(() => scene.update(visits, (n) => nextTurn().then(() => n + 1), { initial: 0 })));
  assert.equal(await scene.fetch(visits) satisfies number, 3);
  await rejection(PropNotFound, scene.fetch("other"));
  // @ts-expect-error: the key holds numbers
  await rejection(PropAlreadyExists, scene.store(visits, "many"));
  await scene[Symbol.asyncDispose]();
  assert.deepEqual([log, scene.status], [["ADA"], "over"]);
  await rejection(SceneEnded, scene.fetch(visits));
});

Deno.test("a change that writes its own key is refused, and a cleanup may await the stop", async () => {
  const scene = await Scene.start();
  const rewrite = () => nextTurn().then(() => scene.update("n", () => 2));
  await rejection(ReentrantWrite, scene.update("n", rewrite, { initial: 0 }));
  await scene.store("last", 1, { cleanup: () => nextTurn().then(() => scene.stop()) });
  await scene.stop();
});

Deno.test("a wait for a flag ends with the flag, its timeout or its signal", async () => {
  await using scene = await Scene.start();
  const paid = scene.waitFlagAndFetch("paid");
  await scene.store("paid", 12, { flag: true });
  assert.equal(await paid, 12);
  await rejection(WaitedTooLong, scene.waitFlag("shipped", { timeout: "1 milli" }));
  const timeout = await rejection(DOMException, scene.waitFlag("shipped", { signal: AbortSignal.timeout(1) }));
  assert.equal(timeout.name, "TimeoutError");
});

Deno.test("a lease holds other writers off until it is disposed of", async () => {
  await using scene = await Scene.start();
  let update;
  {
    await using lease = await scene.lease("stock");
    update = scene.update("stock", (stock) => Number(stock) - 1);
    await lease.write(10);
    assert.deepEqual([lease.key, lease.held], ["stock", true]);
  }
  assert.equal(await update, 9);
});

Deno.test("acquire opens only under a free key, and releases with the prop", async () => {
  const log: string[] = [];
  await using scene = await Scene.start();
  const db = await scene.acquire("db", () => Promise.resolve(resource("db", log)));
  await rejection(PropAlreadyExists, scene.acquire("db", () => assert.fail("it was opened")));
  await rejection(RangeError, scene.acquire("bad", () => Promise.reject<Disposable>(new RangeError())));
  assert.equal(await scene.dispose("db"), db);
  assert.deepEqual(log, ["db"]);
});

Deno.test("forked work has a result, and is stopped by its handle or by the scene's end", async () => {
  const log: string[] = [];
  const until = (name: string) => ({ signal }: { signal: AbortSignal }) =>
    new Promise((resolve) => signal.addEventListener("abort", () => resolve(log.push(name))));
  const scene = await Scene.start();
  assert.equal(await (await scene.fork(() => Promise.resolve(7))).wait(), 7);
  const first = await scene.fork(until("first"));
  await scene.fork(until("second"));
  await first.stop();
  assert.equal((await rejection(DOMException, first.wait())).name, "AbortError");
  await scene.stop();
  assert.deepEqual(log, ["first", "second"]);
});

Deno.test("a registry finds no unknown name, returns one scene for a name, and ends with its owner", async () => {
  const root = await Sentinel.start();
  const registry = await root.own(Scene.registry({ inactivity: "30 minutes" }));
  assert.equal(await registry.find("nobody"), undefined);
  const session = await registry.get("ada");
  assert.equal(await registry.find("ada"), session);
  assert.deepEqual([registry.size, (await registry.snapshot()).made], [1, 1]);
  await root.stop();
  assert.equal(session.status, "over");
  await rejection(RegistryClosed, registry.get("bob"));
});
