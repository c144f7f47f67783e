import assert from "node:assert/strict";
import * as Deferred from "effect/Deferred";
import * as Effect from "effect/Effect";
import * as Schedule from "effect/Schedule";
import { Cells } from "@tidewell/core/cells";
import { type HealthOptions, Httpx } from "@tidewell/core/httpx";
import { Actor, Sentinel } from "@tidewell/core/loop";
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

for (const [kind, options] of Object.entries({ "a plain cell": {}, "a cell with a key": { key: () => "one" } })) {
  test(`${kind} that hangs on an event is stuck once others wait behind it, until it goes on`, function* () {
    const root = yield* Sentinel.start();
    const env = yield* Cells.environment({ id: "orders" });
    yield* root.observe(env);
    const answered = yield* Deferred.make<void>();
    const cell = yield* env.startCell("billing", { process: () => Deferred.await(answered) }, options);
    yield* env.emit(cell, "order", 1);
    yield* advance("1 minute");
    const seen = [yield* probes(root)];
    yield* env.emit(cell, "order", 2);
    seen.push(yield* probes(root), yield* probes(root, { stuckAfter: "2 minutes" }));
    seen.push(yield* probes(root, { ignore: ["orders"] }));
    const { parts } = yield* Effect.flatMap(
      ask(root, { detailed: true }),
      (answer) => Effect.promise(() => answer.json()),
    );
    yield* Deferred.succeed(answered, undefined);
    yield* settle;
    const fine = ["ok", "ok"];
    assert.deepEqual([...seen, yield* probes(root)], [fine, ["A part is stuck", "A part is stuck"], fine, fine, fine]);
    assert.equal(parts[0].reason, 'The cell "billing" has been on one event for 60000 ms, with 1 waiting');
  });
}

test("a cell that gets on beside one long call, or is within its timeout, is not stuck", function* () {
  const root = yield* Sentinel.start();
  const env = yield* Cells.environment();
  yield* root.observe(env);
  const sleepy = { process: ({ payload }: { payload: unknown }) => Effect.sleep(Number(payload) * 1000) };
  yield* env.startCell("busy", sleepy, { concurrency: 2 });
  yield* env.startCell("patient", sleepy, { timeout: "10 minutes" });
  for (const seconds of [300, ...Array(10).fill(10), 200, 1]) yield* env.emit("busy", "job", seconds);
  for (const seconds of [300, 1]) yield* env.emit("patient", "job", seconds);
  yield* advance("90 seconds");
  assert.deepEqual(yield* probes(root), ["ok", "ok"]);
  yield* advance("90 seconds");
  assert.deepEqual(yield* probes(root), ["A part is stuck", "A part is stuck"]);
  assert.deepEqual(yield* probes(root, { ignore: ["busy"] }), ["ok", "ok"]);
  yield* advance("10 minutes");
});

test("an actor that hangs in an action is stuck once others wait behind it", function* () {
  const root = yield* Sentinel.start();
  const actor = yield* Actor.start({});
  yield* root.observe(actor);
  const answered = yield* Deferred.make<void>();
  for (let call = 0; call < 2; call++) yield* actor.doAsync(() => Deferred.await(answered));
  yield* advance("59 seconds");
  const before = yield* probes(root);
  yield* advance("1 second");
  const after = yield* probes(root);
  yield* Deferred.succeed(answered, undefined);
  assert.deepEqual([before, after], [["ok", "ok"], ["A part is stuck", "A part is stuck"]]);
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
