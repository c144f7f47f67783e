import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import { type BehaviorFactory, Behaviors, Cells, type Untyped } from "@tidewell/core/cells";
import { testBehavior } from "@tidewell/core/cells/testing";
import { forms, time, valued } from "./fixtures.ts";

type Lift = typeof forms[string];
const yes = () => true;
const echo = (event: Untyped, context: Untyped) => context.emit("echo", event.payload);

/** Each behavior with state, set so that five events leave it in the middle of something. */
const withState = (lift: Lift): Record<string, BehaviorFactory<Untyped, Untyped>> => ({
  aggregator: Behaviors.aggregator(lift(() => 0), lift((sum, event) => sum + event.payload)),
  batch: Behaviors.batch(3, { within: 50 }),
  combo: Behaviors.combo([lift(yes), lift(yes), "n"], { within: 50 }),
  countdown: Behaviors.countdown(3, lift(echo), { repeat: true }),
  counter: Behaviors.counter(lift((event) => event.payload % 2)),
  debounce: Behaviors.debounce(50),
  evaluator: Behaviors.evaluator(lift(time)),
  fsm: Behaviors.fsm("a", { a: { n: lift(() => "b") }, b: lift(() => "a") }, {
    timeouts: { b: { after: 50, to: "a" } },
  }),
  keyed: Behaviors.keyed(lift((event) => event.payload % 2), lift(() => Behaviors.batch(2, { within: 50 }))),
  movingEvaluator: Behaviors.movingEvaluator(3, lift(time)),
  once: Behaviors.once(lift(echo)),
  pair: Behaviors.pair(lift(yes), lift(yes), { within: 50 }),
  rate: Behaviors.rate(lift(yes), { time: lift(time) }),
  rateWindow: Behaviors.rateWindow(lift(yes), { count: 3, within: 50, time: lift(time) }),
  sequence: Behaviors.sequence([lift(yes), "n", lift(yes)], { within: 50 }),
  throttle: Behaviors.throttle(50),
  window: Behaviors.window(2, { time: lift(time), idle: 50 }),
});
const stateless = (lift: Lift): Record<string, BehaviorFactory<Untyped, Untyped>> => ({
  broadcaster: Behaviors.broadcaster(),
  callback: Behaviors.callback(lift(echo), lift(echo)),
  condition: Behaviors.condition(lift((event) => event.payload > 2), lift(echo)),
  filter: Behaviors.filter(lift((event) => event.payload > 2)),
  logger: Behaviors.logger({ format: lift(String) }),
  mapper: Behaviors.mapper(lift((event) => ({ topic: "twice", payload: event.payload * 2 }))),
  processor: Behaviors.processor(lift(echo)),
  roundRobin: Behaviors.roundRobin(),
  router: Behaviors.router(lift((_event, subscribers) => subscribers)),
});
const all = (lift: Lift) => ({ ...withState(lift), ...stateless(lift), collector: Behaviors.collector() });
const plain = forms["a value"];
const five = valued(1, 2, 3, 4, 5);

async function outputOf(behavior: BehaviorFactory<Untyped, Untyped>, now = 0) {
  await using cell = await testBehavior(behavior, { now });
  await cell.emitAll(five);
  await cell.advance(100);
  await cell.stop();
  assert.deepEqual(cell.deadLetters, []);
  assert(cell.emitted.length > 0);
  return JSON.stringify(cell.emitted);
}

for (const [name, behavior] of Object.entries(all(plain))) {
  Deno.test(`${name} emits nothing without events`, async () => {
    await using cell = await testBehavior(behavior);
    await cell.advance("1 day");
    await cell.stop();
    assert.deepEqual([cell.emitted, cell.logs], [[], []]);
  });

  Deno.test(`${name} shares no state between cells, and does the same for every form of Work`, async () => {
    const expected = await outputOf(behavior);
    assert.equal(await outputOf(behavior), expected);
    for (const lift of Object.values(forms)) assert.equal(await outputOf(all(lift)[name as "collector"]), expected);
  });

  if (name === "logger") continue;
  Deno.test(`${name} returns no Promise or Effect while its callbacks are synchronous`, async () => {
    const inner = behavior();
    const results: unknown[] = [];
    await using cell = await testBehavior({
      init: (context) => inner.init?.(context),
      process: (event, context) => void results.push(inner.process(event, context)),
    });
    await cell.emitAll(five);
    assert.equal(results.length, 5);
    assert(results.every((result) => !Effect.isEffect(result) && !(result instanceof Promise)));
  });
}

for (const [name, behavior] of Object.entries(withState(plain))) {
  Deno.test(`${name} is as new after reset!, and its timers are gone`, async () => {
    await using cell = await testBehavior(behavior);
    await cell.emitAll(five);
    assert.equal(await cell.request("processed?"), 5);
    cell.take();
    await cell.request("reset!");
    await cell.advance(100);
    assert.deepEqual([cell.emitted, await cell.request("processed?")], [[], 0]);
    await cell.emitAll(five);
    await cell.advance(100);
    await cell.stop();
    assert.equal(JSON.stringify(cell.emitted), await outputOf(behavior, 100));
  });
}

Deno.test("a question that is fanned out is answered by the one it is meant for, and is data to no other", async () => {
  await using cell = await testBehavior(Behaviors.broadcaster());
  const env = cell.environment;
  await cell.run(env.startCell("values", Behaviors.evaluator()));
  await cell.run(env.startCell("kept", Behaviors.collector()));
  await cell.run(env.startCell("counts", Behaviors.counter()));
  await cell.run(env.subscribe(cell.handle, "values", "kept", "counts"));
  await cell.emit("n", 1);
  assert.deepEqual(await cell.request("counters?"), { n: 1 });
  assert.equal((await cell.request("collected?")).length, 1);
  assert.deepEqual(cell.deadLetters, []);
});

const passers: Record<string, BehaviorFactory<Untyped, Untyped>> = {
  broadcaster: Behaviors.broadcaster(),
  collector: Behaviors.collector(),
  debounce: Behaviors.debounce(50),
  filter: Behaviors.filter(forms["a Promise"](yes)),
  keyed: Behaviors.keyed(() => "key", Behaviors.debounce(50), { withKey: true }),
  logger: Behaviors.logger(),
  mapper: Behaviors.mapper(() => [Cells.event("other?")]),
  roundRobin: Behaviors.roundRobin(),
  router: Behaviors.router(() => "oracle"),
  throttle: Behaviors.throttle(50),
};
for (const [name, behavior] of Object.entries(passers)) {
  Deno.test(`a request that ${name} passes on can be answered further down`, async () => {
    await using cell = await testBehavior(behavior, { subscribers: [] });
    await cell.run(cell.environment.startCell("oracle", { process: (event) => event.respond(42) }));
    await cell.run(cell.environment.subscribe(cell.handle, "oracle"));
    assert.equal(await cell.request("answer?"), 42);
  });
}

Deno.test("a bad option is refused at once, by name", () => {
  const loose = Behaviors as Untyped;
  const cases: Array<[string, string, ...unknown[]]> = [
    ["initial", "aggregator", { at: new URL("file:///") }, yes],
    ["initial", "aggregator", [new (class Cart {})()], yes],
    ["fold", "aggregator", 0],
    ["size", "batch", 0],
    ["within", "batch", 2, { within: "soon" }],
    ["actions[0]", "callback"],
    ["actions[1]", "callback", yes, 1],
    ["size", "collector", 1.5],
    ["matches", "combo", []],
    ["action", "condition", yes],
    ["path", "configurator", ""],
    ["path", "configurator", new URL("data:,1")],
    ["schema", "configurator", "a.json", { schema: {} }],
    ["count", "countdown", -1, yes],
    ["keys", "counter", "path"],
    ["maxKey", "counter", yes, { maxKey: 1 }],
    ["quiet", "debounce", NaN],
    ["maxValues", "evaluator", time, { maxValues: Infinity }],
    ["match", "filter", ""],
    ["initial", "fsm", "constructor", { a: null }],
    ["states.a.go", "fsm", "a", { a: { go: "b" } }],
    ["timeouts.a.to", "fsm", "a", { a: {} }, { timeouts: { a: { after: 1, to: "b" } } }],
    ["timeouts.a", "fsm", "a", { a: null }, { timeouts: { a: { after: 1, to: "a" } } }],
    ["behavior", "keyed", yes, { process() {} }],
    ["level", "logger", { level: "loud" }],
    ["map", "mapper"],
    ["size", "movingEvaluator", time],
    ["action", "once"],
    ["second", "pair", "a"],
    ["action", "processor", null],
    ["time", "rate", yes, { time: "at" }],
    ["options", "rateWindow", yes],
    ["lateness", "rateWindow", yes, { count: 2, within: 1, time, lateness: Infinity }],
    ["pick", "router"],
    ["matches[1]", "sequence", ["a", 1]],
    ["interval", "throttle", -1],
    ["interval", "ticker", 0],
    ["slide", "window", 10, { slide: 11 }],
    ["slide", "window", "1 hour", { slide: 1 }],
    ["slide", "window", 10, { slide: 5, session: true }],
    ["lateness", "window", 10, { lateness: 5 }],
    ["idle", "window", 10, { idle: 5 }],
  ];
  for (const [option, name, ...parts] of cases) {
    assert.throws(() => loose[name](...parts), { name: "InvalidOption", option }, `${name} ${option}`);
  }
});
