import assert from "node:assert/strict";
import { once } from "node:events";
import { z } from "zod";
import {
  type Ask,
  type Behavior,
  Behaviors,
  type CellEvent,
  Cells,
  CellTimeout,
  type DeadLetter,
  type Environment,
  fromEffect,
  InvalidId,
  InvalidOption,
  InvalidPayload,
  RequestCycle,
  Scene,
} from "@tidewell/core/promises";
import { nextTurn, rejection, runProgram } from "./fixtures.ts";

function adder(): Behavior<{ add: number; "sum?": Ask<void, number> }, { sum: number }> {
  let sum = 0;
  return {
    process: (event, { emit }) => event.topic === "add" ? emit("sum", sum += event.payload) : event.respond(sum),
    details: () => ({ sum }),
  };
}

/** Subscribes a cell that records what another emits. */
async function record(env: Environment, id: string): Promise<CellEvent[]> {
  const events: CellEvent[] = [];
  await env.startCell(`after ${id}`, { process: (event) => events.push(event) });
  await env.subscribe(id, `after ${id}`);
  return events;
}

Deno.test("topics, payloads and replies are typed, and an emit counts without being awaited", async () => {
  await using env = await Cells.environment();
  const cell = await env.startCell("adder", adder, { schemas: { add: z.number() } });
  env.emit(cell, "add", 2);
  await env.emitAll(cell, [{ topic: "add", payload: 3 }, Cells.event("add", 4)]);
  assert.equal(await env.request(cell, "sum?") satisfies number, 9);
  assert.deepEqual((await env.request(cell, "status?")).details, { sum: 9 });
  // @ts-expect-error: the payload is a number
  await rejection(InvalidPayload, env.emit(cell, "add", "two"));
  const shouter = await env.startCell("shouter", Behaviors.processor<{ sum: string }>(() => {}));
  // @ts-expect-error: the subscriber takes another payload
  await env.subscribe(cell, shouter);
  await rejection(InvalidId, env.emit("nobody", "add", 1));
  await rejection(InvalidOption, env.startCell("bad", {} as never));
});

Deno.test("a behavior keeps its this and its defaults, and each hook gets the Promise form of the context", async () => {
  const log: unknown[] = [];
  class Counter implements Behavior {
    #seen = 0;
    readonly capacity = 7;
    async init({ environment }: { environment: Environment }) {
      log.push(environment === env, (await environment.snapshot()).id);
    }
    process() {
      if (++this.#seen === 2) throw new Error("second");
    }
    recover(reason: unknown, { id }: { id: string }) {
      log.push(`${id}: ${reason}`);
    }
    async terminate(context: { emitWait(topic: string, payload: unknown): Promise<void> }) {
      await context.emitWait("seen", this.#seen);
    }
  }
  await using env = await Cells.environment({ id: "shop", onDeadLetter() {} });
  const cell = await env.startCell("counter", () => Promise.resolve(new Counter()));
  const events = await record(env, "counter");
  assert.equal((await env.request(cell, "status?")).capacity, 7);
  await env.emitAll(cell, [{ topic: "a" }, { topic: "b" }]);
  await env.stopCell(cell);
  await env.drain();
  assert.deepEqual(log, [true, "shop", "counter: Error: second"]);
  assert.deepEqual(events.map(({ payload }) => payload), [2]);
});

Deno.test("a scene rides on events in Promise form, through built-in behaviors and into dead letters", async () => {
  const letter = Promise.withResolvers<DeadLetter>();
  await using env = await Cells.environment({ onDeadLetter: letter.resolve });
  await using scene = await Scene.start();
  await scene.store("user", "ada");
  await env.startCell("first", { process: (event, { emitEvent }) => emitEvent(event) });
  await env.startCell("second", Behaviors.filter(async (event) => await event.scene!.fetch("user") === "ada"));
  await env.startCell("third", Behaviors.mapper(({ topic, scene }) => [{ topic, scene }]));
  await env.startCell("last", {
    async process({ topic, scene, respond }) {
      if (topic === "bad") throw new Error("refused");
      respond(await scene!.fetch("user"));
    },
  });
  for (const [from, to] of [["first", "second"], ["second", "third"], ["third", "last"]]) await env.subscribe(from, to);
  assert.equal(await env.request("first", "who?", undefined, { scene }), "ada");
  await env.emitEvent("first", Cells.event("bad", 1, { scene }));
  assert.equal((await letter.promise).event.scene, scene);
  assert.equal(env.deadLetters[0].event.scene, scene);
});

Deno.test("an event inside a payload leads to its scene", async () => {
  await using env = await Cells.environment();
  await using scene = await Scene.start();
  const batches = await env.startCell("batches", Behaviors.batch<{ n: number }>(1));
  await using output = await env.listen(batches);
  await env.emit(batches, "n", 1, { scene });
  const { value } = await output[Symbol.asyncIterator]().next() as IteratorYieldResult<
    CellEvent<Behaviors.BatchOutput>
  >;
  assert.equal(fromEffect(value.payload.events[0].scene!), scene);
});

Deno.test("each instance of keyed gets the Promise form of the context", async () => {
  await using env = await Cells.environment();
  await env.startCell("prices", { process: (event) => event.respond(10) });
  const totals = Behaviors.keyed((event) => event.payload, (key) => {
    let total = 0;
    return {
      async process(_event, { environment, emitWait }) {
        total += await environment.request("prices", "price?");
        await emitWait("total", `${key} ${total}`);
      },
    };
  });
  await env.startCell("totals", totals);
  await env.startCell("counts", Behaviors.keyed((event) => event.payload, Behaviors.counter()));
  await env.startCell("made", Behaviors.keyed((event) => event.payload, () => Behaviors.counter()));
  const events = await record(env, "totals");
  for (const id of ["totals", "counts", "made"]) {
    for (const user of ["ada", "bob", "ada"]) await env.emit(id, "buy", user);
  }
  await env.drain();
  assert.deepEqual(events.map(({ payload }) => payload), ["ada 10", "bob 10", "ada 20"]);
  for (const id of ["counts", "made"]) assert.deepEqual(await env.request(id, "counters?", "ada"), { buy: 2 });
});

Deno.test("the callbacks of built-in behaviors get the Promise form of the context", async () => {
  await using env = await Cells.environment();
  const door = Behaviors.fsm("shut", {
    shut: { push: (_event, { emitWait }) => emitWait("creak").then(() => "open" as const) },
    open: null,
  });
  await env.startCell("door", door);
  await env.startCell(
    "sums",
    Behaviors.aggregator({ all: [0] }, (state, event) => ({ all: [...state.all, event.payload] })),
  );
  const events = await record(env, "door");
  await env.emit("door", "push");
  await env.emit("sums", "n", 1);
  await env.drain();
  assert.deepEqual(events.map(({ topic }) => topic), ["creak", "state", "end"]);
  assert.deepEqual(await env.request("sums", "aggregate?"), { all: [0, 1] });
  assert.throws(() => Behaviors.mapper(7 as never), InvalidOption);
});

Deno.test("a cycle of awaited requests is found at once, also through an environment from outside", async () => {
  await using env = await Cells.environment({ onDeadLetter() {} });
  const asks = (other: string): Behavior => ({
    process: (event) => nextTurn().then(() => env.request(other, "ask?")).then((answer) => event.respond(answer)),
  });
  await env.startCell("a", asks("b"));
  await env.startCell("b", asks("a"));
  await rejection(RequestCycle, env.request("a", "ask?"));
});

Deno.test("a stopping environment takes what its own behaviors and their timers send", async () => {
  const env = await Cells.environment();
  const got: string[] = [];
  await env.startCell("sink", { process: (event) => got.push(event.topic) });
  await env.startCell("closer", {
    process: (_event, { after }) =>
      after(0, async () => {
        await nextTurn();
        await env.stop();
        await env.emit("sink", "last");
      }),
  });
  await env.emit("closer", "close");
  await env.wait();
  assert.deepEqual(got, ["last"]);
});

Deno.test("a signal takes back an emit that waits for room, and ends a request", async () => {
  await using env = await Cells.environment();
  const gate = Promise.withResolvers<void>();
  const got: unknown[] = [];
  await env.startCell("slow", { process: (event) => gate.promise.then(() => got.push(event.payload)) }, {
    capacity: 1,
  });
  await env.emit("slow", "n", 1);
  await env.emit("slow", "n", 2);
  await rejection(DOMException, env.emit("slow", "n", 3, { signal: AbortSignal.timeout(1) }));
  await rejection(DOMException, env.request("slow", "n", 4, { signal: AbortSignal.timeout(1) }));
  gate.resolve();
  await env.drain();
  assert.deepEqual(got, [1, 2]);
});

Deno.test("listening ends with a break, a signal or disposal, and leaves no subscriber", async () => {
  await using env = await Cells.environment();
  const cell = await env.startCell("adder", adder);
  const controller = new AbortController();
  const [broken, aborted, disposed] = [
    await env.listen(cell),
    await env.listen(cell, { signal: controller.signal }),
    await env.listen(cell),
  ];
  await env.emit(cell, "add", 5);
  for await (const event of broken) {
    assert.equal(event.payload satisfies number, 5);
    break;
  }
  for await (const _ of aborted) queueMicrotask(() => controller.abort());
  await disposed[Symbol.asyncDispose]();
  await env.drain();
  assert.deepEqual(env.subscribers(cell), []);
});

Deno.test("an error's stack shows the line that made the call", async () => {
  await using env = await Cells.environment();
  await env.startCell("mute", { process() {} });
  async function askTheMute() {
    await env.request("mute", "why?", undefined, { timeout: 1 });
  }
  async function tellNobody() {
    await env.emit("nobody", "news");
  }
  assert.match((await rejection(CellTimeout, askTheMute())).stack!, /askTheMute \(.*cells_test\.ts:\d+/);
  assert.match((await rejection(InvalidId, tellNobody())).stack!, /tellNobody \(.*cells_test\.ts:\d+/);
});

Deno.test("idle parts that nobody disposes of let the process end", async () => {
  const { code, lines } = await runProgram(`
    import { Actor, Cells, Jobs, Pool, Scene, Sentinel } from "@tidewell/core/promises";
    const root = await Sentinel.start();
    const env = await root.own(Cells.environment());
    await Promise.all([Actor.start({}), Jobs.start(), Pool.start(() => {}), Scene.registry()].map((it) => root.own(it)));
    const sessions = await Scene.registry({ inactivity: "1 hour" });
    await sessions.get("idle");
    const brief = await Scene.start({ inactivity: 50 });
    await brief.wait().catch((error) => console.log(error.name));
    await env.startCell("echo", { async process(event) { event.respond(await event.payload) } });
    console.log(await env.request("echo", "echo?", "hello", { timeout: "1 hour" }));
  `);
  assert.deepEqual({ code, lines }, { code: 0, lines: ["SceneTimeout", "hello"] });
});

Deno.test("a loop of requests lets timers run, and the answers keep their order", async () => {
  await using env = await Cells.environment();
  await env.startCell("echo", { process: (event) => event.respond(event.payload) });
  let hasTurned = false;
  setTimeout(() => hasTurned = true);
  for (let count = 0; !hasTurned; count++) {
    assert(await env.request<string, "echo?", number>("echo", "echo?", count) < 1e7);
  }

  const sent = Array.from({ length: 10_000 }, (_, index) => index);
  const answers: unknown[] = [];
  await Promise.all(sent.map(async (number) => answers.push(await env.request("echo", "echo?", number))));
  assert.deepEqual(answers, sent);
});

Deno.test("keys, retries, ids, schedules and dead letters work with plain data and Promises", async () => {
  await using env = await Cells.environment({ onDeadLetter() {} });
  await using scene = await Scene.start();
  const log: string[] = [];
  const reminded = Promise.withResolvers<unknown>();
  let isDown = true;
  const cell = await env.startCell("mail", {
    async process(event, { attempt, signal, schedule }) {
      if (event.topic === "remind") return reminded.resolve(event.scene);
      log.push(`${event.id} ${attempt}`);
      if (isDown) await once(signal, "abort");
      schedule("1 milli", "remind", undefined, { scene });
    },
  }, { key: (event) => event.scene!.id, concurrency: 2, timeout: 20, retry: { attempts: 2, delay: "1 milli" } });
  for (let time = 0; time < 2; time++) await env.emit(cell, "send", undefined, { id: "a", scene });
  await env.drain();
  assert.equal(await env.fateOf(cell, "a"), "dead");
  const [letter] = await env.listDeadLetters(cell, { limit: 1, signal: new AbortController().signal });
  assert.deepEqual([letter.attempts, letter.event.id, letter.event.scene === scene], [2, "a", true]);
  isDown = false;
  assert.equal(await env.redrive(cell, { ids: ["a"] }), 1);
  assert.equal(await reminded.promise, scene);
  assert.deepEqual(log, ["a 1", "a 2", "a 1"]);
  assert.equal(await env.dropDeadLetters(cell), 0);
});
