// Each built-in behavior with ten times the events, and ten times what it holds, from the first event to the stop.
import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import * as Logger from "effect/Logger";
import { Behaviors, type BehaviorSource, Cells, type Untyped } from "@tidewell/core/cells";
import { heapUsed } from "../../support/harness.ts";
import { median, scaled, tiny, verdict } from "../compare.ts";

const time = (event: Untyped): number => event.payload;
const echo = (event: Untyped, context: Untyped): void => context.emit("echo", event.payload);
const isEven = (event: Untyped): boolean => event.payload % 2 === 0;
const isOdd = (event: Untyped): boolean => event.payload % 2 === 1;
const counting = { initial: 0, add: (count: number) => count + 1, merge: (a: number, b: number) => a + b };

/** The payloads are the numbers below `size`, shuffled. */
const cases: Record<string, (size: number) => BehaviorSource<Untyped, Untyped>> = {
  aggregator: () => Behaviors.aggregator(0, (sum, event) => sum + event.payload),
  batch: (size) => Behaviors.batch(size + 1, { within: "1 hour" }),
  broadcaster: () => Behaviors.broadcaster(),
  callback: () => Behaviors.callback(echo, echo),
  collector: (size) => Behaviors.collector(Math.ceil(size / 2)),
  combo: () => Behaviors.combo([isEven, isOdd, isEven], { within: "1 hour" }),
  "combo, event time": (size) =>
    Behaviors.combo([isEven, isOdd, isEven], { within: 9, time, lateness: size, maxEvents: size }),
  condition: () => Behaviors.condition(isEven, echo),
  countdown: () => Behaviors.countdown(3, echo, { repeat: true }),
  counter: (size) => Behaviors.counter(time, { maxKeys: size }),
  debounce: () => Behaviors.debounce("1 hour"),
  evaluator: (size) => Behaviors.evaluator(time, { maxValues: size }),
  filter: () => Behaviors.filter(isEven),
  fsm: () => Behaviors.fsm("a", { a: { n: "b" }, b: { n: "a" } }, { timeouts: { b: { after: "1 hour", to: "a" } } }),
  "join, many keys": (size) =>
    Behaviors.join(isEven, isOdd, { key: (event) => event.payload >> 1, within: size, time, maxEvents: size }),
  "join, one key": (size) =>
    Behaviors.join(isEven, isOdd, { key: () => 0, within: 2, time, lateness: size, maxEvents: size }),
  keyed: (size) => Behaviors.keyed(time, Behaviors.batch(2, { within: "1 hour" }), { maxKeys: size }),
  "keyed, at its bound": (size) => Behaviors.keyed(time, Behaviors.counter(), { maxKeys: Math.ceil(size / 5) }),
  logger: () => Behaviors.logger({ level: "Trace" }),
  mapper: () => Behaviors.mapper((event) => ({ topic: "twice", payload: event.payload * 2 })),
  movingEvaluator: (size) => Behaviors.movingEvaluator(Math.ceil(size / 5)),
  once: () => Behaviors.once(echo),
  pair: () => Behaviors.pair(isEven, isOdd, { within: "1 hour" }),
  processor: () => Behaviors.processor(echo),
  rate: () => Behaviors.rate(),
  "rateWindow, in order": (size) => Behaviors.rateWindow("n", { count: Math.ceil(size / 5), within: "1 hour" }),
  "rateWindow, out of order": (size) =>
    Behaviors.rateWindow("n", { count: Math.ceil(size / 5), within: Math.ceil(size / 5), time, lateness: size }),
  roundRobin: () => Behaviors.roundRobin(),
  router: () => Behaviors.router((_event, subscribers) => subscribers[0]),
  sequence: () => Behaviors.sequence([isEven, isOdd, isEven], { within: "1 hour" }),
  "sequence, event time": (size) =>
    Behaviors.sequence([isEven, isOdd, isEven], { within: 9, time, lateness: size, maxEvents: size }),
  throttle: () => Behaviors.throttle("1 hour"),
  "window, one for each event": (size) => Behaviors.window(1, { time, lateness: size, maxEvents: size + 1 }),
  "window, a key for each event": (size) =>
    Behaviors.window(size, { time, key: time, fold: counting, maxEvents: size + 1 }),
  "window, at its bound": (size) =>
    Behaviors.window(size, { time, key: time, fold: counting, maxEvents: Math.ceil(size / 5) }),
  "window, sliding": (size) => Behaviors.window(40, { slide: 10, time, lateness: size, fold: counting }),
  "window, sessions that merge": (size) =>
    Behaviors.window(2, { session: true, time, lateness: size, maxEvents: size + 1 }),
};

function shuffled(size: number): Array<{ topic: string; payload: number }> {
  const events = Array.from({ length: size }, (_, payload) => ({ topic: "n", payload }));
  for (let index = size - 1, seed = 1; index > 0; index--) {
    seed = seed * 48_271 % 2_147_483_647;
    const other = seed % (index + 1);
    [events[index], events[other]] = [events[other], events[index]];
  }
  return events;
}

/** The milliseconds from the first event to the end of the stop, and the bytes that were held before the stop. */
function run(behavior: BehaviorSource<Untyped, Untyped>, events: Untyped[], weighs: boolean) {
  const heap = weighs ? Effect.promise(heapUsed) : Effect.succeed(0);
  return Effect.runPromise(
    Effect.scoped(Effect.gen(function* () {
      const env = yield* Cells.environment();
      let emitted = 0;
      yield* env.startCell("cell", behavior);
      yield* env.subscribe("cell", yield* env.startCell("sink", { process: () => void emitted++ }));
      const before = yield* heap;
      const began = performance.now();
      yield* env.emitAll("cell", events);
      yield* env.drain;
      const bytes = (yield* heap) - before;
      yield* env.stop;
      assert.deepEqual(env.deadLetters, []);
      assert(emitted > 0);
      return { millis: performance.now() - began, bytes };
    })).pipe(Effect.provide(Logger.layer([]))),
  );
}

const sizes = [scaled(20_000), 10 * scaled(20_000)];
const inputs = sizes.map(shuffled);
/** What ten times the size may cost for each event. A heap that outgrows the processor's cache takes most of this. */
const MOST = 3;

console.log(`\nBuilt-in behaviors: nanoseconds and bytes for each event, with ${sizes.join(" and with ")} events`);
for (const [name, make] of Object.entries(cases)) {
  const nanos: number[][] = [[], []];
  for (let round = 0; round < (tiny ? 1 : 3); round++) {
    for (const index of [1, 0]) {
      const { millis } = await run(make(sizes[index]), inputs[index], false);
      nanos[index].push(millis * 1e6 / sizes[index]);
    }
  }
  const bytes: number[] = [];
  for (const [index, size] of sizes.entries()) {
    bytes.push(Math.max(0, (await run(make(size), inputs[index], true)).bytes / size));
  }
  const [small, large] = nanos.map(median);
  const figures = [small, large, ...bytes].map((figure) => figure.toFixed(0).padStart(7));
  // The allowance of 16 bytes is for the heap's own noise, where a behavior holds nothing.
  const isLinear = large <= MOST * small && bytes[1] <= MOST * bytes[0] + 16;
  console.log(
    `  ${name.padEnd(30)}${figures[0]}${figures[1]} ns${figures[2]}${figures[3]} B  linear: ${verdict(isLinear)}`,
  );
}
