// What the tests of saved state share: each built-in behavior with state, and a seeded run of events to give it.
import { type BehaviorFactory, Behaviors, type CellEvent, type Untyped } from "@tidewell/core/cells";
import { testBehavior } from "@tidewell/core/cells/testing";
import { seeded } from "./fixtures.ts";

const time = (event: CellEvent): number => event.payload.at;
const key = (event: CellEvent): string | number => event.payload.key;
const value = (event: CellEvent): number => event.payload.n;
const echo = (event: CellEvent, context: Untyped) => context.emit("echo", event.payload);
const fold = {
  initial: [] as number[],
  add: (list: number[], event: CellEvent) => [...list, value(event)],
  merge: (earlier: number[], later: number[]) => [...earlier, ...later],
};
const machine = Behaviors.fsm("idle", { idle: { a: "busy" }, busy: { a: "busy", b: "idle" }, stuck: { c: "idle" } }, {
  timeouts: { busy: { after: 15, to: "stuck" } },
});

export const withState: Record<string, BehaviorFactory<Untyped, Untyped>> = {
  aggregator: Behaviors.aggregator(new Map<unknown, number>(), (map, it) => new Map(map).set(key(it), value(it))),
  batch: Behaviors.batch(4, { within: 25 }),
  collector: Behaviors.collector(3),
  combo: Behaviors.combo(["a", "b", "c"], { within: 25 }),
  "combo by event time": Behaviors.combo(["a", "b", "c"], { within: 25, time, lateness: 10, idle: 30 }),
  countdown: Behaviors.countdown(3, echo, { repeat: true }),
  counter: Behaviors.counter(key, { maxKeys: 2 }),
  debounce: Behaviors.debounce(10, { within: 25 }),
  evaluator: Behaviors.evaluator(value, { maxValues: 5 }),
  fsm: machine,
  join: Behaviors.join("a", "b", { key, within: 40 }),
  "join by event time": Behaviors.join("a", "b", { key, within: 40, time, lateness: 10, idle: 30, maxEvents: 5 }),
  movingEvaluator: Behaviors.movingEvaluator(4, value),
  once: Behaviors.once(echo),
  pair: Behaviors.pair("a", "b", { within: 25 }),
  "pair by event time": Behaviors.pair("a", "b", { within: 25, time, lateness: 10 }),
  rate: Behaviors.rate("a"),
  "rate by event time": Behaviors.rate("a", { time }),
  rateWindow: Behaviors.rateWindow(() => true, { count: 3, within: 20, cooldown: 15 }),
  "rateWindow by event time": Behaviors.rateWindow(() => true, { count: 3, within: 20, time }),
  sequence: Behaviors.sequence(["a", "b", "c"], { within: 50 }),
  "sequence by event time": Behaviors.sequence(["a", "b", "c"], { within: 50, time, lateness: 10, maxEvents: 2 }),
  throttle: Behaviors.throttle(20),
  ticker: Behaviors.ticker(35),
  window: Behaviors.window(30),
  "window that slides, with keys and a fold": Behaviors.window(30, { slide: 10, time, lateness: 5, key, fold }),
  "window at its bound": Behaviors.window(60, { time, key, maxEvents: 4, idle: 30 }),
  "window with sources": Behaviors.window(30, { time, sources: ["a", "b", "c"], idle: 30, maxAhead: 25, fold }),
  "sessions by the clock": Behaviors.window(20, { session: true, key }),
  "sessions by event time": Behaviors.window(15, { session: true, time, lateness: 15, key, fold }),
};

/** Those that `keyed` is tried with. */
export const instances = ["batch", "counter", "debounce", "fsm", "sequence", "window"];

/** The clock moves on by `pause`, and then the event comes. */
export interface Step {
  readonly pause: number;
  readonly topic: string;
  readonly payload: { readonly n: number; readonly key: string | number; readonly at: number };
}

/** Events whose own times mostly rise. The last pause lets every deadline pass. */
export function stepsOf(seed: number, length: number): Step[] {
  const below = seeded(seed);
  let now = 0;
  return Array.from({ length }, (_, n) => {
    const pause = n === length - 1 ? 200 : below(8) === 0 ? 40 : below(12);
    now += pause;
    const at = now + [0, 0, 0, 0, -8, -20, 30][below(7)];
    return { pause, topic: "aabbc"[below(5)], payload: { n, key: [1, "1", "x", 2][below(4)], at } };
  });
}

/** An emitted event as text, with the events in its payload as their topics and payloads. */
export function textOf({ topic, payload }: { topic: string; payload?: unknown }): string {
  return JSON.stringify([topic, payload], (_name, part) => part instanceof Map ? [...part] : part);
}

/** What a cell in memory emits for these steps, without a stop. */
export async function inMemory(behavior: BehaviorFactory<Untyped, Untyped>, steps: Step[]): Promise<string[]> {
  await using cell = await testBehavior(behavior);
  for (const { pause, topic, payload } of steps) {
    await cell.advance(pause);
    await cell.emit(topic, payload);
  }
  return cell.emitted.map(textOf);
}
