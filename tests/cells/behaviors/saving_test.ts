import assert from "node:assert/strict";
import { type BehaviorFactory, Behaviors, Cells, type Untyped } from "@tidewell/core/cells";
import { ValueCodec } from "../../../store/internal.ts";
import { inMemory, type Step, stepsOf, textOf, withState } from "./stored_cases.ts";

const codec = new ValueCodec();

/** What a store has kept of a behavior, and the time then. */
interface Row {
  readonly saved: string;
  readonly alarm?: number;
  readonly now: number;
}

/** Drives a behavior as a store does, and makes each call on a new instance that has only the saved text to go by. */
class Forgetful {
  readonly emitted: string[] = [];
  saved: string | undefined;
  #alarm: number | undefined;
  readonly #context = {
    id: "cell",
    now: 0,
    attempt: 1,
    run: () => {},
    emit: (topic: string, payload: unknown) => this.emitted.push(textOf({ topic, payload })),
    emitEvent: (event: { topic: string }) => this.emitted.push(textOf(event)),
    setAlarm: (time: number | undefined) => this.#alarm = time,
  };

  constructor(readonly factory: BehaviorFactory<Untyped, Untyped>, row?: Row) {
    this.saved = row?.saved;
    this.#alarm = row?.alarm;
    this.#context.now = row?.now ?? 0;
    this.call(() => {});
  }

  call(hook: (behavior: Untyped) => unknown): void {
    const behavior: Untyped = this.factory();
    if (this.saved !== undefined) behavior.restore(codec.revive(JSON.parse(this.saved)));
    behavior.init(this.#context);
    assert.equal(hook(behavior), undefined);
    const state = behavior.save();
    this.saved = state === undefined ? undefined : codec.encode(state, "state", 1e6);
  }

  take({ pause, topic, payload }: Step): void {
    const context = this.#context;
    const until = context.now + pause;
    while (this.#alarm !== undefined && this.#alarm <= until) {
      context.now = this.#alarm;
      this.#alarm = undefined;
      this.call((behavior) => void behavior["~onAlarm"](context));
    }
    context.now = until;
    this.call((behavior) => void behavior.process(Cells.event(topic, payload), context));
  }

  ask(topic: string): unknown {
    let answer: unknown;
    this.call((behavior) =>
      void behavior.process({ topic, respond: (value: unknown) => answer = value }, this.#context)
    );
    return answer;
  }
}

for (const [name, behavior] of Object.entries(withState)) {
  Deno.test(`${name} emits the same when it is saved and restored between any two calls`, async () => {
    for (let seed = 0; seed < 4; seed++) {
      const steps = stepsOf(seed, 60);
      const restored = new Forgetful(behavior);
      for (const step of steps) restored.take(step);
      assert(restored.emitted.length > 0);
      assert.deepEqual(restored.emitted, await inMemory(behavior, steps), `seed ${seed}`);
    }
  });
}

Deno.test("each state that version 1 has saved opens, and goes on as it did then", async () => {
  const sample = JSON.parse(await Deno.readTextFile(new URL("./saved_v1.json", import.meta.url)));
  const rows = Object.entries<Row & { taken: number }>(sample);
  assert.equal(rows.length, 30);
  for (const [name, row] of rows) {
    const steps = stepsOf(0, 40);
    const [whole, restored] = [new Forgetful(withState[name]), new Forgetful(withState[name], row)];
    for (const step of steps.slice(0, row.taken)) whole.take(step);
    whole.emitted.length = 0;
    for (const step of steps.slice(row.taken)) for (const each of [whole, restored]) each.take(step);
    assert.deepEqual(restored.emitted, whole.emitted, name);
    assert.equal(restored.ask("processed?"), whole.ask("processed?"), name);
  }
});

Deno.test("a restored behavior answers its question", () => {
  const answerOf = (name: string, topic: string): Untyped => {
    const restored = new Forgetful(withState[name]);
    for (const n of [1, 2, 3, 6]) restored.take({ pause: 1, topic: "a", payload: { n, key: "k", at: n } });
    return restored.ask(topic);
  };
  assert.deepEqual(answerOf("collector", "collected?").map((event: Untyped) => event.payload.n), [2, 3, 6]);
  assert.deepEqual(answerOf("counter", "counters?"), { k: 4 });
  assert.deepEqual(answerOf("aggregator", "aggregate?"), new Map([["k", 6]]));
  assert.equal(answerOf("evaluator", "evaluation?").median, 2.5);
  assert.equal(answerOf("fsm", "state?"), "busy");
  assert.equal(answerOf("counter", "processed?"), 4);
});

Deno.test("a behavior that holds nothing saves nothing, so that a store keeps no row for its key", () => {
  for (const name of ["batch", "combo", "debounce", "join", "pair", "sequence", "throttle", "window"]) {
    const restored = new Forgetful(withState[name]);
    restored.take({ pause: 0, topic: "a", payload: { n: 0, key: 1, at: 0 } });
    assert.notEqual(restored.saved, undefined, name);
    restored.take({ pause: 1000, topic: "evaluation?", payload: { n: 0, key: 1, at: 0 } });
    assert.equal(restored.saved, undefined, name);
  }
});

Deno.test("state of another behavior, of a later version or of a state that is gone is refused by name", () => {
  const machine = new Forgetful(withState.fsm);
  machine.take({ pause: 0, topic: "a", payload: { n: 0, key: 1, at: 0 } });
  const saved = JSON.parse(machine.saved!);
  assert.throws(() => withState.batch().restore!(saved), { name: "CannotDecode", message: /fsm/ });
  assert.throws(() => withState.batch().restore!(42), { name: "CannotDecode", message: /another behavior/ });
  assert.throws(() => withState.fsm().restore!({ ...saved, version: 2 }), { name: "UnknownVersion" });
  assert.throws(() => Behaviors.fsm("idle", { idle: null })().restore!(saved), { message: /saved state.*busy/ });
});

Deno.test("roundRobin goes on with the next subscriber", () => {
  const sent: string[] = [];
  const context: Untyped = { subscribers: ["a", "b", "c"], sendEvent: (to: string) => sent.push(to) };
  let saved: unknown;
  for (let turn = 0; turn < 5; turn++) {
    const behavior = Behaviors.roundRobin()();
    if (saved !== undefined) behavior.restore!(saved);
    behavior.process(Cells.event("n"), context);
    saved = behavior.save!();
  }
  assert.equal(sent.join(""), "abcab");
});
