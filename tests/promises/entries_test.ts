// The other entries, used from `async` code.
import assert from "node:assert/strict";
import { Nats } from "@tidewell/core/cells/nats";
import { testBehavior } from "@tidewell/core/cells/testing";
import { Workers } from "@tidewell/core/cells/workers";
import { inspector } from "@tidewell/core/httpx/inspector";
import {
  type Ask,
  type Behavior,
  Behaviors,
  Cells,
  fromEffect,
  Httpx,
  Sentinel,
  toEffect,
} from "@tidewell/core/promises";
import { hasServer, Server } from "../cells/nats/server.ts";
import { LOCAL } from "./fixtures.ts";

const moduleOf = (code: string) => `data:text/javascript,${encodeURIComponent(code)}`;

Deno.test("a worker's module gets the form of the context that its environment has", async () => {
  const module = moduleOf(`export default () => ({
    async process(event, context) {
      const emitting = context.emitWait("seen", event.payload);
      await emitting;
      event.respond(emitting instanceof Promise);
    },
  })`);
  await using env = await Cells.environment();
  const cell = await env.startCell("promises", Workers.behavior<{ "form?": Ask<number, boolean> }>(module));
  await using output = await env.listen(cell);
  const isPromise: boolean = await env.request(cell, "form?", 7);
  assert.equal(isPromise, true);
  assert.equal((await output[Symbol.asyncIterator]().next()).value.payload, 7);
  // @ts-expect-error: the payload is a number
  await env.emit(cell, "form?", "seven");
  await env.startCell("effects", fromEffect(Workers.behavior(module)));
  assert.equal(await env.request("effects", "form?", 7), false);
});

Deno.test("the test kit runs a behavior of this entry, and a built-in one", async () => {
  const later: Behavior<{ ping: number }, { pong: number }> = {
    process: ({ payload }, { after, emitWait }) => void after("1 hour", () => emitWait("pong", payload)),
  };
  await using cell = await testBehavior(toEffect(later));
  await cell.emit("ping", 1);
  await cell.advance("1 hour");
  assert.deepEqual(cell.payloads("pong"), [1]);

  await using sums = await testBehavior(toEffect(Behaviors.window<{ sold: number }, number>("1 minute", {
    key: ({ topic }) => topic,
    fold: { initial: 0, add: (sum, { payload }) => Promise.resolve(sum + payload) },
  })));
  await sums.emitAll([{ topic: "sold", payload: 2 }, { topic: "sold", payload: 3 }]);
  await sums.advance("1 minute");
  assert.deepEqual(sums.payloads("window").map(({ key, value }) => [key, value]), [["sold", 5]]);
});

Deno.test("the inspector shows a tree of this entry", async () => {
  await using root = await Sentinel.start({ name: "shop" });
  const env = await root.own(Cells.environment());
  await env.startCell("orders", Behaviors.counter());
  const server = await root.own(Httpx.serve(Httpx.routes({ "/inspector": inspector(root) }), LOCAL));
  assert.match(await (await fetch(`${server.url}/inspector/snapshot.json`)).text(), /"orders"/);
});

Deno.test({
  name: "a connection to NATS is owned by a sentinel, and runs queues and partitions",
  ignore: !hasServer && !Deno.env.has("CI"),
  async fn() {
    await using server = await Server.start();
    await using root = await Sentinel.start();
    const nats = await root.own(fromEffect(Nats.connect({ servers: server.url })));
    const env = await root.own(Cells.environment());
    const sums = nats.partitioned<{ add: number }, { sum: number }, number>("sums", () => {
      let sum = 0;
      return {
        save: () => sum,
        restore: (saved) => void (sum = saved),
        async process({ payload }, { emitWait }) {
          sum += payload;
          await emitWait("sum", sum);
        },
      };
    }, { key: () => "all", partitions: 1 });
    const cell = await env.startCell("sums", sums);
    const output = await env.listen(cell);
    await env.startCell("in", nats.consumer("numbers", cell));
    const out = await env.startCell("out", nats.publisher<{ add: number }>("numbers"));
    for (const number of [1, 2]) await env.emit(out, "add", number);
    const seen = [];
    for await (const { payload } of output) if (seen.push(payload) === 2) break;
    assert.deepEqual(seen, [1, 3]);
    assert.deepEqual(await nats.deadLetters("numbers"), []);
  },
});
