import assert from "node:assert/strict";
import * as Deferred from "effect/Deferred";
import * as Effect from "effect/Effect";
import * as Schedule from "effect/Schedule";
import { type HealthOptions, Httpx } from "@tidewell/core/httpx";
import { Sentinel } from "@tidewell/core/loop";
import * as Promises from "@tidewell/core/promises";
import { advance, settle, test } from "../support/harness.ts";

const ask = (root: Sentinel, options?: HealthOptions) =>
  Effect.promise(async () => await Httpx.handler(Httpx.health(root, options))(new Request("http://localhost/")));

/** What readiness and liveness say. */
const probes = (root: Sentinel, options?: HealthOptions) =>
  Effect.forEach(["readiness", "liveness"] as const, (probe) =>
    Effect.gen(function* () {
      const response = yield* ask(root, { ...options, probe });
      const { status, detail } = yield* Effect.promise(() => response.json());
      assert.deepEqual([response.status, response.headers.get("cache-control")], [detail ? 503 : 200, "no-store"]);
      return detail ?? status;
    }));

test("a part that backs off fails readiness and not liveness, unless it is ignored", function* () {
  const root = yield* Sentinel.start({ recover: Schedule.spaced("1 second") });
  assert.deepEqual(yield* probes(root), ["ok", "ok"]);
  const mailer = yield* root.spawn("mailer", Effect.never);
  yield* mailer.kill(new Error("password refused"));
  yield* settle;
  assert.deepEqual(yield* probes(root), ["A part is backing off", "ok"]);
  assert.deepEqual(yield* probes(root, { ignore: ["mailer"] }), ["ok", "ok"]);

  const [plain, detailed] = [yield* ask(root), yield* ask(root, { detailed: true })];
  assert.doesNotMatch(yield* Effect.promise(() => plain.text()), /mailer|password/);
  assert.match(yield* Effect.promise(() => detailed.text()), /"part":"mailer","state":"backing off".*password refused/);

  yield* advance("1 second");
  assert.deepEqual(yield* probes(root), ["ok", "ok"]);
});

test("a failure counts at any depth, and a part that has finished or was stopped by hand does not", function* () {
  const root = yield* Sentinel.start();
  const inner = yield* Sentinel.start({ name: "extras", recover: Schedule.spaced("1 second") });
  yield* root.observe(inner);
  yield* inner.spawn("migration", Effect.void);
  yield* (yield* inner.spawn("import", Effect.never)).stop;
  const worker = yield* inner.spawn("worker", Effect.never);
  yield* settle;
  assert.deepEqual(yield* probes(root), ["ok", "ok"]);
  yield* worker.kill(new Error("planted"));
  yield* settle;
  assert.deepEqual(yield* probes(root), ["A part is backing off", "ok"]);
  assert.deepEqual(yield* probes(root, { ignore: ["extras"] }), ["ok", "ok"]);
});

test("a part that is not ready yet fails readiness alone", function* () {
  const root = yield* Sentinel.start();
  const warm = Promise.withResolvers<void>();
  yield* Effect.forkChild(root.spawn("cache", async ({ ready, shallStop }) => {
    await warm.promise;
    ready();
    await shallStop;
  }, { awaitReady: true }));
  yield* settle;
  const before = yield* probes(root);
  warm.resolve();
  yield* settle;
  assert.deepEqual([before, yield* probes(root)], [["A part is starting", "ok"], ["ok", "ok"]]);
});

test("a stop fails readiness at once, and liveness when it hangs or is over", function* () {
  const root = yield* Sentinel.start();
  const flushed = yield* Deferred.make<void>();
  yield* root.spawn("writer", Effect.andThen(Effect.addFinalizer(() => Deferred.await(flushed)), Effect.never));
  yield* Effect.forkChild(root.stop);
  yield* settle;
  const seen = [yield* probes(root)];
  yield* advance("1 minute");
  yield* advance("1 minute");
  seen.push(yield* probes(root));
  yield* Deferred.succeed(flushed, undefined);
  yield* settle;
  assert.deepEqual([...seen, yield* probes(root)], [
    ["The service is stopping", "ok"],
    ["The service is stopping", "A part is stuck"],
    ["The service is down", "The service is down"],
  ]);
});

test("a wrong root or option is refused by name", function* () {
  const root = yield* Sentinel.start();
  assert.throws(() => Httpx.health({} as never), { option: "root" });
  assert.throws(() => Httpx.health(root, { probe: "ready" as never }), { option: "probe" });
  assert.throws(() => Httpx.health(root, { ignore: "mailer" as never }), { option: "ignore" });
});

Deno.test("the probe takes a sentinel in Promise form", async () => {
  await using root = await Promises.Sentinel.start();
  await using app = Promises.Httpx.handler(Promises.Httpx.routes({ "/": Promises.Httpx.health(root) }));
  assert.equal((await app(new Request("http://localhost/"))).status, 200);
  await root.stop();
  assert.equal((await app(new Request("http://localhost/"))).status, 503);
});
