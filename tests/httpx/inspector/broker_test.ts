import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import { Httpx, Sentinel } from "@tidewell/core";
import { bare, natsTest, node, until } from "../../cells/nats/fixtures.ts";
import { watch } from "./parts.ts";

/** A process with an inspector and probes, for which a millisecond on one event is too long. */
const watched = Effect.fnUntraced(function* (server: { url: string }) {
  const root = yield* Sentinel.start();
  const { env, nats } = yield* node(server, { id: "shop" });
  yield* root.observe(env);
  const { peek, get } = watch(root, { interval: 10, stuckAfter: 1 });
  const findings = Effect.map(peek(), ({ findings }) => findings.filter(({ kind }) => kind !== "lagging"));
  const ask = (probe: "readiness" | "liveness") =>
    Effect.promise(async () => {
      const app = Httpx.handler(Httpx.health(root, { probe, stuckAfter: 1 }));
      const { status, detail } = await (await app(new Request("http://localhost/"))).json();
      return detail ?? status;
    });
  const metrics = Effect.map(get("/metrics"), ({ text }) => text);
  return { env, nats, findings, metrics, probes: Effect.all([ask("readiness"), ask("liveness")]) };
});

const tally = () => ({
  process: ({ payload }: { payload: unknown }) => assert(payload, "refused"),
  save: () => 1,
  restore() {},
});

natsTest("a broker that is away fails readiness and not liveness, and the inspector names it", function* (server) {
  const { env, nats, findings, metrics, probes } = yield* watched(server);
  yield* env.startCell("out", nats.publisher("orders", { window: 1 }));
  yield* Effect.promise(() => server.kill());
  yield* until(() => !nats.connected);
  for (let n = 0; n < 5; n++) yield* env.emit("out", "order", n);
  const [first, ...others] = yield* until(findings, ({ length }) => length > 0);
  assert.deepEqual(
    [first.kind, first.subject, first.text, first.error, others],
    ["down", "out", "cannot reach its broker", '"nats" is not connected', []],
  );
  assert.deepEqual(yield* probes, ["A part is down", "ok"]);
  assert.match(yield* metrics, /^tidewell_cell_down{environment="shop",cell="out"} 1$/m);

  yield* Effect.promise(() => server.resume());
  yield* env.drain;
  yield* until(findings, ({ length }) => length === 0);
  assert.deepEqual(yield* probes, ["ok", "ok"]);
});

natsTest("a full queue shows as down until it has room", function* (server) {
  const { env, nats, findings, probes } = yield* watched(server);
  const maxBytes = 2 ** 21;
  yield* env.startCell("out", nats.publisher("orders", { maxBytes }));
  for (let n = 0; n < 7; n++) yield* env.emit("out", "order", "x".repeat(400_000));
  const [{ text }] = yield* until(findings, ([first]) => first?.kind === "down");
  assert.equal(text, 'cannot publish to "orders"');
  assert.deepEqual(yield* probes, ["A part is down", "ok"]);
  yield* env.startCell("in", nats.consumer("orders", yield* env.startCell("ship", { process() {} }), { maxBytes }));
  yield* until(findings, ({ length }) => length === 0);
});

natsTest("a partition's failing behavior, and a partition that has stopped, are findings", function* (server) {
  const { env, nats, findings, metrics, probes } = yield* watched(server);
  const options = { key: () => "a", partitions: 1, attempts: 2, retryDelay: 1 };
  yield* env.startCell("accounts", nats.partitioned("accounts", tally, options));
  yield* env.emit("accounts", "booked", true);
  yield* env.emit("accounts", "booked", false);
  yield* until(metrics, (text) => /^tidewell_cell_failures_total{.*cell="accounts"} 2$/m.test(text));
  assert.deepEqual((yield* findings).map(({ kind, error }) => [kind, error]), [["errors", "AssertionError: refused"]]);

  const { remove } = yield* bare(server);
  for (const stream of ["state", "log"]) {
    yield* remove(`tidewell_${stream}_0_accounts`);
  }
  yield* env.emit("accounts", "booked", true);
  const lost = ({ error = "" }) => /StateLost|EventsMissing/.test(error);
  const { kind, text } = (yield* until(findings, (all) => all.some(lost))).find(lost)!;
  assert.deepEqual([kind, text], ["down", 'cannot go on with partition 0 of "accounts"']);
  assert.deepEqual(yield* probes, ["A part is down", "ok"]);
});
