// What scenes do in every store. A store's test file calls `sceneSuite`.
import assert from "node:assert/strict";
import { type EndedScene, Httpx, type Scene, type SceneRegistry } from "@tidewell/core/promises";
import { LIST_START } from "../../../store/internal.ts";
import { StoreFailed, StoreUnavailable } from "../../../store/mod.ts";
import type { FreshStore } from "../../store/suite.ts";
import { eventually, heapUsed } from "../../support/harness.ts";
import { makeWorld, through, type World } from "./fixtures.ts";

const ACTIVE = 'scenes:"sessions"';
const ENDED = 'ended:"sessions"';
const increment = (count: unknown) => Number(count) + 1;

export function sceneSuite(kind: string, fresh: FreshStore, ignore = false) {
  const test = (name: string, body: (world: World) => Promise<void>) =>
    Deno.test(`${kind} scenes: ${name}`, { ignore }, async () => {
      await using world = await makeWorld(fresh);
      await body(world);
    });
  /** A test of one scene as two registries see it. */
  const pairTest = (name: string, body: (here: Scene, there: Scene, world: World) => Promise<void>) =>
    test(name, async (world) => {
      const [one, other] = [await world.registry(), await world.registry()];
      await body(await one.get("ada"), await other.get("ada"), world);
    });

  test("props, flags and the id outlive the registry", async ({ registry }) => {
    const first = await registry();
    const scene = await first.get("ada");
    const value = { at: new Date(5), tags: new Set(["a\0\ud800"]), big: 2n ** 70n, none: undefined };
    await scene.store("__proto__", value, { flag: true });
    await scene.store("gone", 1);
    await scene.flag("lowered");
    await scene.unflag("lowered");
    assert.equal(await scene.dispose("gone"), 1);
    await first[Symbol.asyncDispose]();
    await assert.rejects(scene.fetch("__proto__"), { name: "RegistryClosed" });
    await assert.rejects(first.get("ada"), { name: "RegistryClosed" });

    const second = await registry();
    assert.equal(second.size, 1);
    const again = (await second.find("ada"))!;
    assert.equal(again.id, scene.id);
    assert.equal(await second.get("ada"), again);
    assert.deepEqual(await again.waitFlagAndFetch("__proto__"), value);
    await assert.rejects(again.fetch("gone"), { name: "PropNotFound" });
    await assert.rejects(again.store("__proto__", 2), { name: "PropAlreadyExists" });
    await assert.rejects(again.waitFlag("lowered", { timeout: 0 }), { name: "WaitedTooLong" });
    assert.equal(await second.find("bob"), undefined);
    assert.equal(await (await registry({ name: "carts" })).find("ada"), undefined);
  });

  test("registries that ask for a new name at once get one scene", async ({ registry }) => {
    const both = [await registry(), await registry()];
    const scenes = await Promise.all(Array.from({ length: 20 }, (_, at) => both[at % 2].get("ada")));
    assert.equal(new Set(scenes.map(({ id }) => id)).size, 1);
    assert.equal((await both[1].snapshot()).live, 1);
  });

  test("no name reaches the store, and names that differ stay apart", async ({ registry, records }) => {
    const sessions = await registry();
    const names = ["secret-cookie", "\ud800", "\ud801", "a\0b", "a\0c", "", "x".repeat(100_000)];
    const scenes = await Promise.all(names.map((name) => sessions.get(name)));
    assert.equal(new Set(scenes.map(({ id }) => id)).size, names.length);
    const raw = await records();
    const keys = (await raw.list(ACTIVE, "used", LIST_START, 99)).map(({ key }) => ({ space: ACTIVE, key }));
    assert.equal(keys.length, names.length);
    assert.doesNotMatch(JSON.stringify(await raw.read(keys)), /secret-cookie|xxxxxx/);
  });

  pairTest("each update runs once, on the value that the last one left", async (here, there) => {
    let calls = 0;
    const change = async (count: unknown) => {
      calls++;
      return increment(await Promise.resolve(count));
    };
    const updates = Array.from({ length: 60 }, (_, at) => (at % 2 ? here : there).update("n", change, { initial: 0 }));
    assert.equal(new Set(await Promise.all(updates)).size, 60);
    assert.deepEqual([await here.fetch("n"), await there.fetch("n"), calls], [60, 60, 60]);
  });

  pairTest("a change that fails or alters its copy leaves the prop, and frees the key", async (here, there) => {
    await here.store("cart", ["tea"]);
    const failing = here.update("cart", (cart) => {
      (cart as string[]).push("milk");
      throw new Error("no milk");
    });
    await assert.rejects(failing, /no milk/);
    await assert.rejects(here.update("cart", () => () => {}), { name: "CannotEncode" });
    assert.deepEqual(await there.update("cart", (cart) => cart), ["tea"]);
    await assert.rejects(there.update("none", increment), { name: "PropNotFound" });
  });

  pairTest("a slow change keeps its key, and leaves other keys and readers alone", async (here, there, { advance }) => {
    await here.store("n", 1);
    const [began, go] = [Promise.withResolvers<void>(), Promise.withResolvers<void>()];
    const slow = here.update("n", async (count) => {
      began.resolve();
      await go.promise;
      return Number(count) * 10;
    });
    await began.promise;
    const next = there.update("n", increment);
    for (let second = 0; second < 20; second++) {
      await advance("1 second");
      assert.equal(await here.fetch("n"), 1);
      await there.update("other", increment, { initial: 0 });
    }
    go.resolve();
    assert.deepEqual([await slow, await next], [10, 11]);
  });

  pairTest("a waiter wakes for a flag from elsewhere, even one that is lowered at once", async (here, there) => {
    const waits = [here.waitFlag("blink"), here.waitFlagAndFetch("result")];
    await here.update("n", increment, { initial: 0 });
    await Promise.all([there.flag("blink"), there.unflag("blink")]);
    await there.store("result", 42, { flag: true });
    assert.deepEqual(await Promise.all(waits), [undefined, 42]);
  });

  pairTest("a wait ends at its timeout", async (here, _there, { advance }) => {
    const wait = assert.rejects(here.waitFlag("never", { timeout: "1 minute" }), { name: "WaitedTooLong" });
    await here.flag("another");
    await advance("1 minute");
    await wait;
  });

  pairTest("a lease keeps out the writers of other registries until it is released", async (here, there) => {
    const lease = await here.lease("n");
    const update = there.update("n", increment, { initial: 0 });
    await there.flag("queued");
    await lease.write(10);
    assert.equal(await there.fetch("n"), 10);
    await lease.release();
    assert.equal(await update, 11);
    await assert.rejects(lease.write(0), { name: "LeaseExpired" });
  });

  pairTest("a lease that runs out goes to the next in line", async (here, there, { advance }) => {
    const first = await here.lease("n", { duration: "30 seconds" });
    const waiting = there.lease("n");
    await there.flag("queued");
    await advance("30 seconds");
    await (await waiting).write("second");
    await assert.rejects(first.write("first"), { name: "LeaseExpired" });
    assert.equal(await here.fetch("n"), "second");
  });

  pairTest("a writer who gives up leaves the line", async (here, there) => {
    const lease = await here.lease("n");
    const giveUp = new AbortController();
    const left = assert.rejects(there.update("n", increment, { initial: 0, signal: giveUp.signal }), /enough/);
    await there.flag("queued");
    giveUp.abort(new Error("enough"));
    await left;
    await lease.release();
    assert.equal(await here.update("n", increment, { initial: 5 }), 6);
  });

  test("a registry that closes frees its keys at once", async ({ registry }) => {
    const [one, other] = [await registry(), await registry()];
    await (await one.get("ada")).lease("n", { duration: "1 hour" });
    await one[Symbol.asyncDispose]();
    assert.equal(await (await other.get("ada")).update("n", increment, { initial: 0 }), 1);
  });

  pairTest("an end reaches waiters and forked work elsewhere, with its error", async (here, there) => {
    const task = await there.fork(({ signal }) => new Promise((resolve) => signal.addEventListener("abort", resolve)));
    const error = new RangeError("banned", { cause: { strikes: 3n } });
    const ends = [there.wait(), there.waitFlag("never")].map((wait) =>
      assert.rejects(wait, { name: "RangeError", message: "banned", stack: error.stack, cause: { strikes: 3n } })
    );
    await there.flag("waiting");
    await here.abort(error);
    await Promise.all(ends);
    await assert.rejects(task.wait());
    assert.equal(there.status, "over");
  });

  pairTest("a reason that cannot be stored arrives as text, with the errors in it", async (here, there) => {
    await here.abort({ code: 7, error: new Error("card declined") });
    await assert.rejects(there.wait(), (reason) => reason === '{"code":7,"error":"Error: card declined"}');
  });

  test("a stopped scene is removed, and an old handle cannot write to its successor", async ({ registry, records }) => {
    const [one, other] = [await registry(), await registry()];
    const [here, there] = [await one.get("ada"), await other.get("ada")];
    await here.stop();
    const raw = await records();
    assert.deepEqual([await raw.count(ACTIVE), await raw.count(ENDED)], [0, 0]);
    const successor = await one.get("ada");
    await assert.rejects(there.store("user", "eve"), { name: "SceneEnded" });
    await assert.rejects(successor.fetch("user"), { name: "PropNotFound" });
  });

  test("use anywhere keeps a scene alive, and reading costs a write only now and then", async (world) => {
    let writes = 0;
    const store = through(world.store, (method, call) => {
      if (method === "write") writes++;
      return call();
    });
    const options = { store, inactivity: "10 minutes" } as const;
    const both = [await world.registry(options), await world.registry(options)];
    await (await both[0].get("ada")).store("user", "ada");
    writes = 0;
    for (let step = 0; step < 180; step++) {
      await world.advance("10 seconds");
      assert.equal(await (await both[step % 2].find("ada"))!.fetch("user"), "ada");
    }
    assert(writes > 0 && writes <= 30, `${writes} writes in 30 minutes`);
    await world.advance("599 seconds");
    assert(await both[0].find("ada"));
    await world.advance("11 minutes");
    assert.equal(await both[1].find("ada"), undefined);
  });

  for (const limit of ["inactivity", "absolute"] as const) {
    test(`the ${limit} limit holds across restarts, and what is past it is removed unasked`, async (world) => {
      const ended: EndedScene[] = [];
      const options = { [limit]: "1 hour", onEnd: (scene: EndedScene) => void ended.push(scene) };
      const first = await world.registry(options);
      await Promise.all(Array.from({ length: 150 }, async (_, at) => (await first.get(`user ${at}`)).store("n", at)));
      await first[Symbol.asyncDispose]();
      await world.advance("59 minutes");
      const second = await world.registry(options);
      assert.deepEqual([second.size, ended], [150, []]);
      await (await second.get("late")).store("n", 150);
      await second[Symbol.asyncDispose]();
      await world.advance("2 minutes");

      await Promise.all([world.registry(options), world.registry(options)]);
      const raw = await world.records();
      await eventually(async () => await raw.count(ACTIVE) === 1 && await raw.count(ENDED) === 0);
      assert.equal(ended.length, 150);
      await eventually(async () => {
        await world.advance("10 minutes");
        return ended.length === 151;
      });
      assert.equal(new Set(ended.map(({ props }) => props.get("n"))).size, 151);
      assert.deepEqual(new Set(ended.map(({ error }) => (error as { limit: string }).limit)), new Set([limit]));
    });
  }

  test("use does not put off the absolute limit, and a waiter hears of it", async ({ registry, advance }) => {
    const scene = await (await registry({ absolute: "1 hour", inactivity: "40 minutes" })).get("ada");
    const wait = assert.rejects(scene.waitFlag("never"), { name: "SceneTimeout", limit: "absolute" });
    await scene.flag("first");
    await advance("30 minutes");
    await scene.flag("second");
    await advance("30 minutes");
    await wait;
  });

  test("onEnd is called again until it succeeds, also by the next registry", async (world) => {
    const first = await world.registry({ onEnd: () => Promise.reject(new Error("the mail is down")) });
    const scene = await first.get("ada");
    await scene.store("cart", ["tea"]);
    await assert.rejects(scene.stop(), { name: "CleanupFailed", message: /the mail is down/ });
    assert.equal(await first.find("ada"), undefined);
    await first[Symbol.asyncDispose]();

    const heard: EndedScene[] = [];
    await world.registry({ onEnd: (scene) => assert(heard.push(scene) > 1, "still down") });
    const raw = await world.records();
    await eventually(async () => {
      await world.advance("1 second");
      return await raw.count(ENDED) === 0;
    });
    const expected = { id: scene.id, props: new Map([["cart", ["tea"]]]), error: undefined };
    assert.deepEqual(heard, [expected, expected]);
    assert.match(world.logs.join(), /will call onEnd again.*still down/);
  });

  test("a registry that was idle takes over the scenes and the onEnd that another has left", async (world) => {
    const heard: unknown[] = [];
    await world.registry({ inactivity: "1 hour", onEnd: ({ props }) => heard.push(props.get("name")) });
    const other = await world.registry({ inactivity: "1 hour", onEnd: () => Promise.reject(new Error("down")) });
    for (const name of ["ada", "bob"]) await (await other.get(name)).store("name", name);
    await assert.rejects((await other.get("ada")).stop(), { name: "CleanupFailed" });
    await other[Symbol.asyncDispose]();
    await eventually(async () => {
      await world.advance("10 minutes");
      return heard.length === 2;
    });
    assert.deepEqual(heard.toSorted(), ["ada", "bob"]);
  });

  test("the capacity is shared, and a full registry refuses", async ({ registry }) => {
    const both = [await registry({ capacity: 5 }), await registry({ capacity: 5 })];
    const tries = await Promise.allSettled(Array.from({ length: 12 }, (_, at) => both[at % 2].get(`user ${at}`)));
    assert.deepEqual(
      tries.flatMap((it) => it.status === "rejected" ? it.reason.name : []),
      Array(7).fill("RegistryFull"),
    );
    const [one, other] = await Promise.all(both.map((it) => it.snapshot()));
    assert.deepEqual([one.live, other.live, one.made + other.made, one.refused + other.refused], [5, 5, 5, 7]);
  });

  test("a registry that evicts ends the least recently used", async ({ registry, advance }) => {
    const evicted: unknown[] = [];
    const sessions = await registry({
      capacity: 3,
      whenFull: "evict",
      onEnd: ({ props }) => evicted.push(props.get("name")),
    });
    const visit = async (name: string) => {
      await (await sessions.get(name)).update("name", () => name, { initial: "" });
      await advance("2 minutes");
    };
    for (const name of ["a", "b", "c", "a", "d", "e"]) await visit(name);
    assert.deepEqual(evicted, ["b", "c"]);
    await Promise.all(Array.from({ length: 30 }, (_, at) => sessions.get(`crowd ${at}`)));
    assert.deepEqual(await sessions.snapshot(), {
      capacity: 3,
      live: 3,
      made: 35,
      ended: 32,
      timedOut: 0,
      evicted: 32,
      refused: 0,
    });
  });

  test("what cannot be stored is refused by name, and changes nothing", async ({ registry }) => {
    const scene = await (await registry({ maxKeys: 2 })).get("ada");
    await assert.rejects(scene.store("file", 1, { cleanup() {} }), { name: "InvalidOption", message: /onEnd/ });
    await assert.rejects(scene.acquire("file", () => assert.fail() as Disposable), {
      name: "InvalidOption",
      message: /onEnd/,
    });
    await assert.rejects(scene.store("user", { greet() {} }), { name: "CannotEncode", message: /user\.greet/ });
    await assert.rejects(scene.store("k".repeat(1025), 1), { name: "InvalidOption" });
    await scene.store("large", "x".repeat(600_000));
    await assert.rejects(scene.store("more", "x".repeat(600_000)), {
      name: "CannotEncode",
      message: /at most 1000000/,
    });
    await scene.store("small", 1);
    await assert.rejects(scene.store("third", 1), { name: "SceneFull" });
    await assert.rejects(registry({ name: undefined }), { name: "InvalidOption", message: /name.*store/ });
    const url = "postgres://ada:secret@localhost/app" as never;
    await assert.rejects(
      registry({ store: url }),
      (error: Error) => /sqlite\(path\)/.test(error.message) && !/secret/.test(error.message),
    );
  });

  test("a record of a newer version is refused, and stays as it is", async ({ registry, records }) => {
    const sessions = await registry();
    await sessions.get("ada");
    const raw = await records();
    const [{ key }] = await raw.list(ACTIVE, "used", LIST_START, 1);
    const [stored] = await raw.read([{ space: ACTIVE, key }]);
    const next = { ...stored!, version: "later", data: '{"v":2}' };
    await raw.write([{ space: ACTIVE, key, expected: stored!.version, next }]);
    await assert.rejects(sessions.get("ada"), { name: "UnknownVersion" });
    assert.deepEqual(await raw.read([next]), [next]);
  });

  test("a write that fails changes nothing, and one whose answer is lost counts once", async (world) => {
    let fault: "full" | "lost" | undefined;
    let isResend = false;
    const store = through(world.store, async (method, call) => {
      if (method !== "write" || !fault) return call();
      if (fault === "full") throw new StoreFailed("test", "is full");
      const result = await call();
      isResend = !isResend;
      if (isResend) throw new StoreUnavailable("test", "the line is cut");
      return result;
    });
    const sessions = await world.registry({ store });
    const scene = await sessions.get("ada");
    await scene.store("n", 0);
    fault = "full";
    await assert.rejects(scene.update("n", increment), { name: "StoreFailed" });
    await assert.rejects(scene.stop(), { name: "StoreFailed" });
    fault = "lost";
    assert.equal(await scene.update("n", increment), 1);
    await (await sessions.get("bob")).store("n", 5);
    assert.equal(await scene.dispose("n"), 1);
    await scene.stop();
    assert.equal((await sessions.snapshot()).live, 1);
  });

  test("callers share commits, and scenes that nobody holds take no memory", async (world) => {
    let commits = 0;
    const store = through(world.store, (method, call) => {
      if (method === "write") commits++;
      return call();
    });
    const sessions = await world.registry({ store, inactivity: "1 hour" });
    const fill = (round: number) =>
      Promise.all(
        Array.from({ length: 500 }, async (_, at) =>
          (await sessions.get(`${round}:${at}`)).store("text", `${at}`.repeat(1000))),
      );
    await fill(0);
    assert(commits < 50, `${commits} commits`);
    const before = await heapUsed();
    for (let round = 1; round <= 6; round++) await fill(round);
    const grown = await heapUsed() - before;
    assert(grown < 2_000_000, `${grown} bytes for 8 MB of scenes`);
  });

  test("a session that one server begins is known to another, and ends on both", async ({ registry }) => {
    const serverOn = (sessions: SceneRegistry) =>
      Httpx.handler(async (request, { session }) => {
        if (request.method === "DELETE") return session.end().then(() => new Response());
        return Response.json(await (await session.get()).update("visits", increment, { initial: 0 }));
      }, { middleware: [Httpx.sessions(sessions)] });
    const [one, other] = [serverOn(await registry()), serverOn(await registry())];
    const first = await one(new Request("http://localhost/"));
    const headers = { cookie: first.headers.get("set-cookie")!.split(";")[0] };
    assert.equal(await (await other(new Request("http://localhost/", { headers }))).json(), 2);
    await other(new Request("http://localhost/", { method: "DELETE", headers }));
    assert.equal(await (await one(new Request("http://localhost/", { headers }))).json(), 1);
  });
}
