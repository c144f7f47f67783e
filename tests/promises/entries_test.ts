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
  Scene,
  Sentinel,
  toEffect,
} from "@tidewell/core/promises";
import { sqlite } from "@tidewell/core/store/sqlite";
import { hasServer, Server } from "../cells/nats/server.ts";
import { LOCAL, runProgram } from "./fixtures.ts";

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
  const server = await root.own(
    Httpx.serve(Httpx.routes({ "/inspector": inspector(root, { authorize: () => true }) }), LOCAL),
  );
  assert.match(await (await fetch(`${server.url}/inspector/snapshot.json`)).text(), /"orders"/);
});

Deno.test({
  name: "a connection to NATS is owned by a sentinel, and runs queues and partitions",
  ignore: !hasServer,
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

Deno.test("a store keeps the keyed state, schedules and sessions of async code", async () => {
  using cleanup = new DisposableStack();
  const folder = cleanup.adopt(Deno.makeTempDirSync(), (path) => Deno.removeSync(path, { recursive: true }));
  const store = sqlite(`${folder}/shop.db`);
  class Account implements Behavior {
    #balance = 0;
    save = () => this.#balance;
    restore(saved: number) {
      this.#balance = saved;
    }
    async process(...[event, { emitWait, schedule }]: Parameters<Behavior["process"]>) {
      this.#balance += event.payload.amount;
      if (event.topic === "open") schedule(new Date(0), "bonus", { ...event.payload, amount: 100 });
      await emitWait("changed", this.#balance);
      if (event.isRequest) event.respond(this.#balance);
    }
  }
  const accounts = Behaviors.keyed((event) => event.payload.user, () => new Account());
  const seen = [];
  for (const topic of ["open", "pay"]) {
    await using root = await Sentinel.start();
    const env = await root.own(Cells.environment());
    const sessions = await root.own(Scene.registry({ store, name: "sessions" }));
    await env.startCell("accounts", accounts, { store, concurrency: 4 });
    await env.emit("accounts", topic, { user: "ada", amount: 1 });
    await env.drain();
    seen.push(await env.request("accounts", "balance?", { user: "ada", amount: 0 }));
    seen.push(await (await sessions.get("ada")).update(Scene.key<number>("visits"), (n) => n + 1, { initial: 0 }));
  }
  assert.deepEqual(seen, [101, 1, 102, 2]);
});

Deno.test("an idle cell and an idle registry in a store let the process end", async () => {
  using cleanup = new DisposableStack();
  const folder = cleanup.adopt(Deno.makeTempDirSync(), (path) => Deno.removeSync(path, { recursive: true }));
  const { code, lines } = await runProgram(`
    import { Cells, Scene } from "@tidewell/core/promises";
    import { sqlite } from "@tidewell/core/store/sqlite";
    const store = sqlite(${JSON.stringify(`${folder}/idle.db`)});
    await (await Scene.registry({ store, name: "sessions", inactivity: "1 hour" })).get("ada");
    const env = await Cells.environment();
    await env.startCell("mail", { process: ({ payload }) => console.log(payload) }, { store });
    await env.emit("mail", "send", "later", { delay: "1 hour" });
    await env.emit("mail", "send", "now");
  `);
  assert.deepEqual({ code, lines }, { code: 0, lines: ["now"] });
});
