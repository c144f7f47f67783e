import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import * as Schedule from "effect/Schedule";
import { Cells, Httpx, Loop, Scene, Sentinel } from "@tidewell/core";
import { advance, test } from "../../support/harness.ts";
import { call, jammed, LOCAL, pass, stuck, watch } from "./parts.ts";

test("the tree shows status, restarts, the last error and the time to the next try", function* () {
  const root = yield* Sentinel.start({ name: "shop", recover: Schedule.spaced("5 seconds") });
  const { report } = watch(root);
  yield* root.spawn("rates", Effect.delay(Effect.fail(new Error("no answer")), "1 second"));
  yield* advance("7 seconds");
  const { tree, failures, totals } = yield* report();
  const row = { name: "rates", kind: "loop", status: "stopped", restarts: 1, lastError: "Error: no answer" };
  assert.deepEqual(tree[1], { ...row, id: tree[1].id, age: 1000, nextTryIn: 4000, depth: 1, omitted: 0 });
  const [{ chain, ...failure }, ...others] = failures;
  assert.deepEqual(failure, {
    kind: "part",
    time: 7000,
    count: 2,
    owner: "shop",
    name: "rates",
    error: "Error: no answer",
  });
  assert.deepEqual([chain.length, others], [1, []]);
  assert.match(chain[0].stack[0], /report_test\.ts/);
  assert.deepEqual([totals.parts, totals.restarts], [2, 1]);
});

test("among 10,000 loops the one in trouble is listed", function* () {
  const root = yield* Sentinel.start({ recover: Schedule.spaced("1 hour") });
  for (let n = 0; n < 10_000; n++) yield* root.spawn(`poll-${n}`, Effect.never);
  yield* root.children[7777].kill(new Error("lost"));
  const { tree } = yield* watch(root).report();
  assert.deepEqual([tree.length, tree[0].omitted, tree.at(-1)!.name], [21, 9980, "poll-7777"]);
});

test("the last crowded cell is the bottleneck, and those before it are held back", function* () {
  const root = yield* Sentinel.start();
  yield* root.observe(yield* Cells.environment({ id: "quiet" }), yield* jammed());
  const { cells, bottlenecks, graph, totals } = yield* watch(root).report();
  const pressures = cells.rows.map(({ id, pressure, depth }) => `${id} ${pressure} ${depth}`);
  assert.deepEqual(pressures, ["slow bottleneck 4", "source held 4", "middle held 4", "after none 0"]);
  assert.deepEqual([bottlenecks.map(({ id }) => id), graph!.environment, totals.pending], [["slow"], "orders", 13]);
});

test("a subscriber that sheds its load holds nobody back, and a crowded cycle has a bottleneck too", function* () {
  const root = yield* Sentinel.start();
  for (const overflow of ["dropNewest", "wait"] as const) {
    const env = yield* Cells.environment({ id: overflow });
    yield* env.startCell("a", stuck(env), { capacity: 2 });
    yield* env.startCell("b", stuck(env), { capacity: 2, overflow });
    yield* env.subscribe("a", "b");
    if (overflow === "wait") yield* env.subscribe("b", "a");
    for (const cell of "ababab") yield* Effect.andThen(env.emit(cell, "n"), advance(0));
    yield* root.observe(env);
  }
  assert.deepEqual((yield* watch(root).report()).environments.map(({ bottlenecks }) => bottlenecks), [2, 2]);
});

test("rates are taken between two samples, for cells and for edges", function* () {
  const [root, env] = [yield* Sentinel.start(), yield* Cells.environment()];
  for (const id of "abc") yield* env.startCell(id, pass);
  yield* env.subscribe("a", "b");
  yield* env.subscribeTopics("a", ["rare"], "c");
  yield* root.observe(env);
  const { report } = watch(root);
  yield* env.emit("a", "rare");
  assert.equal((yield* report()).totals.eventRate, null);

  for (let n = 0; n < 10; n++) yield* env.emit("a", n < 4 ? "rare" : "common");
  yield* advance("1 second");
  const { window, graph, totals } = yield* report();
  assert.deepEqual([window, totals.eventRate, graph!.nodes.map(({ rate }) => rate)], [2000, 12, [5, 5, 2]]);
  assert.deepEqual(graph!.edges.map(({ from, to, rate }) => [from, to, rate]), [[0, 1, 5], [0, 2, 2]]);
});

test("viewers share one sample, and none is taken while nobody watches", function* () {
  const [root, env] = [yield* Sentinel.start(), yield* Cells.environment()];
  let samples = 0;
  yield* env.startCell("probe", { process() {}, details: () => ({ sample: ++samples }) });
  yield* root.observe(env);
  const { peek, get, report } = watch(root);
  yield* advance("1 hour");
  assert.equal(samples, 0);
  yield* Effect.all([peek(), peek("sort=id"), get("/metrics"), peek()], { concurrency: "unbounded" });
  yield* advance("999 millis");
  yield* peek();
  yield* advance("1 hour");
  assert.equal(samples, 1);
  assert.deepEqual((yield* report()).cells.rows[0].details, { sample: 2 });
});

test("servers are counted from their arrival, at any depth, and parts outside the tree show too", function* () {
  const [root, inner] = [yield* Sentinel.start(), yield* Sentinel.start({ name: "inner" })];
  const parts = [yield* Cells.environment({ id: "apart" }), yield* Loop.start(Effect.never, { name: "alone" })];
  const { report } = watch(root, { parts: [...parts, inner] });
  const routes = Httpx.routes({
    "/users/:id": Httpx.getOnly((_request, { params }) => new Response(null, { status: Number(params.id) })),
    "/unused": () => new Response(),
  });
  const [first, second] = [yield* Httpx.serve(routes, LOCAL), yield* Httpx.serve(routes, LOCAL)];
  yield* root.observe(inner, first);
  yield* inner.observe(second);
  for (const path of ["/users/200", "/users/503", "/missing"]) yield* call(second.url + path);
  yield* call(`${first.url}/users/200`);

  const seen = yield* report();
  assert.deepEqual(
    seen.tree.map(({ name, depth }) => depth + name).join(),
    "0sentinel,1inner,2server,1server,0apart,0alone",
  );
  assert.deepEqual(seen.environments.map(({ id }) => id), ["apart"]);
  assert.deepEqual(seen.routes.map((row) => [row.server, row.method, row.route, row.requests, row.errors, !!row.p99]), [
    ["server #2", "GET", "/users/:id", 2, 1, true],
    ["server", "GET", "/users/:id", 1, 0, true],
    ["server #2", "GET", "(unmatched)", 1, 0, true],
    ["server", "*", "/unused", 0, 0, false],
    ["server #2", "*", "/unused", 0, 0, false],
  ]);
});

test("payloads and scene values are hidden unless asked for, and the names of scenes always", function* () {
  const [root, env] = [yield* Sentinel.start(), yield* Cells.environment({ id: "shop" })];
  const carts = yield* Scene.registry({ inactivity: "1 minute" });
  yield* (yield* carts.get("secret-name")).store("card", "secret-value");
  yield* env.startCell("pay", { process: () => Promise.reject(new Error("declined")) });
  for (const n of [1, 2]) yield* env.emit("pay", "charge", `secret-payload-${n}`);
  yield* root.observe(env);
  const secrets = (report: unknown) => JSON.stringify(report).match(/secret-[\w-]+/g);

  const hidden = yield* watch(root, { registries: { carts } }).report();
  assert.deepEqual([secrets(hidden), hidden.scenes[0].live], [null, 1]);
  const letter = { time: 0, count: 2, owner: "shop", name: "pay", topic: "charge", error: "Error: declined" };
  assert.deepEqual(hidden.deadLetters.map(({ chain: _, ids, ...row }) => [row, ids.length]), [[letter, 2]]);
  const shown = (options: object) => Effect.map(watch(root, { registries: { carts }, ...options }).report(), secrets);
  assert.deepEqual(yield* shown({ payloads: true }), ["secret-payload-2"]);
  assert.deepEqual(yield* shown({ sceneValues: true }), ["secret-value"]);
  yield* advance("57 seconds");
  assert.equal(carts.size, 0, "looking at a scene has kept it alive");
});

test("details that JSON cannot hold, or that are huge, do not spoil the report", function* () {
  const [root, env] = [yield* Sentinel.start(), yield* Cells.environment()];
  const cycle: Record<string, unknown> = {};
  cycle.self = cycle;
  const details = { big: 7n, cycle, set: new Set([1]), long: new Array(1e6).fill(0) };
  yield* env.startCell("odd", { process() {}, details: () => details });
  yield* root.observe(env);
  const { big, set, long } = (yield* watch(root).report()).cells.rows[0].details!;
  assert.deepEqual([big, set], ["7", "[1]"]);
  assert((long as unknown[]).length <= 2000);
});

test("a bad query is a 400 that names the parameter", function* () {
  const { get } = watch(yield* Sentinel.start());
  for (const query of ["sort=constructor", "order=up", "limit=1001", "offset=-1"]) {
    const { status, text } = yield* get(`/snapshot.json?${query}`);
    assert.deepEqual([status, text.includes(query.split("=")[0])], [400, true]);
  }
});
