import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import * as Effect from "effect/Effect";
import { Cells, Httpx, Jobs, Scene, Sentinel } from "@tidewell/core";
import { settle, test } from "../../support/harness.ts";
import { has } from "../../support/programs.ts";
import { call, freshStore, jammed, LOCAL, MARKUP, pass, watch } from "./parts.ts";

const AWKWARD = [MARKUP, 'a"} 1\ntidewell_forged{x="', "back\\", "\ud800", "é😀", "x".repeat(5000)];

/** The metrics of a system with something of every kind in it. */
const everything = Effect.gen(function* () {
  const { store } = yield* freshStore;
  const [root, env, carts] = [yield* Sentinel.start({ name: "shop" }), yield* jammed(), yield* Scene.registry()];
  const { metrics } = watch(root, { registries: { carts } });
  const server = yield* Httpx.serve(Httpx.routes({ "/users/:id": () => new Response() }), LOCAL);
  yield* root.observe(env, server);
  for (const name of AWKWARD) {
    yield* root.spawn(name, Effect.never);
    yield* env.startCell(name, { process: () => Promise.reject(new Error()) });
  }
  yield* env.emit(MARKUP, "n");
  yield* env.startCell("hooks", pass, { store });
  yield* root.observe(yield* Jobs.start({ name: "exports" }));
  yield* carts.get("anne");
  yield* (yield* root.spawn("poll", Effect.never)).kill(new Error("lost"));
  for (const path of ["/users/1", "/users/2", "/a", "/b"]) yield* call(server.url + path);
  for (const method of ["BREW", "STIR"]) yield* call(`${server.url}/users/3`, method);
  return yield* metrics;
});

function assertLines(text: string, ...lines: string[]) {
  for (const line of lines) assert(text.split("\n").includes(`tidewell_${line}`), `no ${line} in\n${text}`);
}

test("the metrics count restarts, depths, events, dead letters, scenes and requests by pattern", function* () {
  const text = yield* everything;
  const users = 'server="server",method="GET",route="/users/:id"';
  assertLines(
    text,
    'restarts_total{part="shop/poll"} 1',
    'mailbox_depth{environment="orders",cell="slow"} 4',
    'mailbox_fullest_ratio{environment="orders"} 1',
    'events_processed_total{environment="orders"} 14',
    'dead_letters_total{environment="orders"} 1',
    'scenes{registry="carts"} 1',
    'cell_oldest_running_seconds{environment="orders",cell="slow"} 1',
    'findings{kind="bottleneck",severity="warning"} 1',
    'findings{kind="stuck",severity="critical"} 0',
    'part_calls_queued{part="shop/exports"} 0',
    `http_requests_in_flight{${users}} 0`,
    `http_requests_total{${users},status="2xx"} 2`,
    `http_request_duration_seconds_bucket{${users},le="+Inf"} 2`,
    `http_request_duration_seconds_count{${users}} 2`,
    'http_requests_total{server="server",method="GET",route="(unmatched)",status="4xx"} 2',
    'http_requests_total{server="server",method="(other)",route="/users/:id",status="2xx"} 2',
  );
  assert.doesNotMatch(text, /^tidewell_forged/m);
});

const PROMTOOL = "promtool accepts the metrics, whatever things are named";
if (!has("promtool")) {
  Deno.test.ignore(PROMTOOL, () => {});
} else {
  test(PROMTOOL, function* () {
    const check = (input: string) => spawnSync("promtool", ["check", "metrics"], { input, encoding: "utf8" });
    const text = yield* everything;
    const { error, status, stdout, stderr } = check(text);
    assert.ifError(error);
    assert.deepEqual([status, stdout + stderr], [0, ""]);
    assert.notEqual(check(`${text}broken{a="\n"} 1\n`).status, 0, "promtool has not read its input");
  });

  test("promtool accepts the manual's alert rules, and the manual and the code name the same metrics", function* () {
    const manual =
      Deno.readTextFileSync(new URL("../../../docs/observing.md", import.meta.url)).split("\n## Metrics\n")[1];
    const [, rules] = /```yaml\n(.*?)```/s.exec(manual)!;
    const file = Deno.makeTempFileSync({ suffix: ".yml" });
    Deno.writeTextFileSync(file, rules);
    const { status, stdout, stderr } = spawnSync("promtool", ["check", "rules", file], { encoding: "utf8" });
    Deno.removeSync(file);
    assert.equal(status, 0, stdout + stderr);

    const served = new Set(Array.from((yield* everything).matchAll(/^# TYPE tidewell_(\w+)/gm), ([, name]) => name));
    const listed = [...manual.matchAll(/^\| (`.*?) \|/gm)].flatMap(([, names]) => names.match(/(?<=`)\w+(?=`)/g)!);
    assert.deepEqual(listed.toSorted(), [...served].sort());
    for (const [, name] of rules.matchAll(/tidewell_(\w+)/g)) assert(served.has(name), name);
  });
}

test("label values are bounded over all time, and counters do not fall when cells and loops leave", function* () {
  const [root, env] = [yield* Sentinel.start({ name: "top" }), yield* Cells.environment({ id: "e" })];
  yield* root.observe(env);
  const { metrics } = watch(root);
  const series = new Set<string>();
  let text = "";
  for (let round = 0; round < 4; round++) {
    const word = (n: number) => String(round * 100 + n).replace(/\d/g, (digit) => "ghijklmnop"[+digit]);
    const ids = Array.from({ length: 100 }, (_, n) => [`user-${round}${n}`, word(n)]).flat();
    for (const id of ids) {
      yield* env.emit(yield* env.startCell(id, pass), "n");
      yield* (yield* root.spawn(id, Effect.never)).restart;
    }
    text = yield* metrics;
    for (const [name] of text.matchAll(/^tidewell_(?:restarts|cell_processed)_total\{.*\}/gm)) series.add(name);
    for (const id of ids) yield* env.stopCell(id);
    for (const loop of root.children.slice(1)) yield* loop.stop;
    yield* settle;
  }
  assert.equal(series.size, 2 * 201);
  assertLines(
    text,
    'cell_processed_total{environment="e",cell="user-*"} 400',
    'cell_processed_total{environment="e",cell="(other)"} 201',
    'restarts_total{part="top/user-*"} 400',
    'events_processed_total{environment="e"} 800',
  );
});

test("route patterns past the limit are counted as one", function* () {
  const root = yield* Sentinel.start();
  const { metrics } = watch(root);
  const table = Object.fromEntries(Array.from({ length: 510 }, (_, n) => [`/r${n}`, () => new Response()]));
  const server = yield* Httpx.serve(Httpx.routes(table), LOCAL);
  yield* root.observe(server);
  for (const path of Object.keys(table)) yield* call(server.url + path);
  const text = yield* metrics;
  assert.equal(text.match(/^tidewell_http_requests_total/gm)!.length, 501);
  assertLines(text, 'http_requests_total{server="server",method="GET",route="(other)",status="2xx"} 10');
});
