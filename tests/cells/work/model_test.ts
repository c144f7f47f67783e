// Random options, events, faults and stops against `Model`.
import assert from "node:assert/strict";
import * as Clock from "effect/Clock";
import * as Effect from "effect/Effect";
import * as Fiber from "effect/Fiber";
import * as TestClock from "effect/testing/TestClock";
import { type Behavior, type CellContext, type CellOptions, Cells } from "@tidewell/core/cells";
import { dice } from "../../support/chance.ts";
import { advance, settle, test } from "../../support/harness.ts";
import { sized } from "../../support/size.ts";
import { balanced, cellOf, recorder } from "../fixtures.ts";
import { type Job, Model } from "./model.ts";

const SEEDS = sized(30, 2000);
/** Every span is a multiple of this, and the clock moves by this much at a time. */
const TICK = 10;
const STOP_TIMEOUT = 60;

function* play(seed: number) {
  const { below, pick } = dice(seed);
  const keys = pick(0, 1, 3, 6);
  const rules = {
    concurrency: pick(1, 2, 5),
    timeout: pick(Infinity, 20, 40),
    attempts: pick(1, 2, 4),
    delay: pick(0, 10, 40),
    maxDelay: 80,
  };
  const { concurrency, timeout, attempts, delay, maxDelay } = rules;
  const capacity = pick(2, 6, 1000);
  const overflow = pick("wait", "wait", "dropOldest", "dropNewest", "refuse" as const);
  const options: CellOptions = {
    ...{ concurrency, capacity, overflow, intensity: false, emitTimeout: 50, dropExpired: true },
    ...(keys > 0 && { key: (event) => event.payload.key, keyCapacity: pick(undefined, undefined, 3) }),
    ...(timeout < Infinity && { timeout }),
    ...(attempts > 1 && { retry: { attempts, delay, maxDelay } }),
  };

  const model = new Model(rules);
  const clock = yield* Clock.Clock;
  const now = () => clock.currentTimeMillisUnsafe();
  const runDetached = Effect.runPromiseWith(yield* Effect.context());
  const env = yield* Cells.environment({ stopTimeout: STOP_TIMEOUT, keepDeadLetters: 100_000, onDeadLetter() {} });
  // After a failed assertion, the stop needs a clock that moves.
  yield* Effect.addFinalizer(() =>
    Effect.andThen(Effect.forkDetach(Effect.exit(env.stop)), Effect.repeat(advance("1 hour"), { times: 3 }))
  );
  const sink = recorder();
  const emitted: number[] = [];
  const named = new Map<string, Job>();
  const payloadOf = ({ n, key }: Job) => ({ n, key });

  /** Schedules a job under one of two names, or cancels that name. */
  function plan({ key }: Job, { schedule, cancel }: CellContext) {
    const id = pick("x", "y");
    const before = named.get(`${key} ${id}`);
    // A job that has begun, or has been sent again, answers to its name no more.
    if (before?.state === "waiting" && before.line === undefined) before.state = "void";
    if (below(3) === 0) return cancel(id);
    const job = model.add(key);
    const wait = TICK * below(6);
    Object.assign(job, { state: "waiting", due: now() + wait });
    named.set(`${key} ${id}`, job);
    schedule(wait, "job", payloadOf(job), { id });
  }

  const behavior: Behavior = {
    process(event, context) {
      const job = model.jobs[event.payload.n];
      const { signal } = context;
      model.watch(() => model.read(env.deadLetters));
      model.watch(() => model.began(job, context.attempt, event.id, now()));
      signal.addEventListener("abort", () => {
        model.watch(() => assert(model.isStopping || now() === job.startedAt + timeout, "it aborted at a wrong time"));
        model.failed(job, now());
      });
      const end = () => {
        // What an abandoned attempt does must reach nobody, so the model hears nothing of it.
        if (signal.aborted) context.schedule(0, "job", payloadOf(job));
        context.emit("out", job.n);
        if (signal.aborted) return;
        emitted.push(job.n);
        if (below(4) === 0) {
          model.watch(() => model.read(env.deadLetters));
          plan(job, context);
        }
        if (below(3) > 0) return model.succeeded(job);
        model.failed(job, now());
        throw new Error("planned");
      };
      const work = Effect.sleep(TICK * pick(1, 1, 3, 5, 9));
      const form = pick("call", "microtask", "promise", "effect");
      if (form === "call") return end();
      if (form === "microtask") return Promise.resolve().then(end);
      return form === "promise" ? runDetached(work).then(end) : Effect.map(work, end);
    },
  };
  yield* env.startCell("work", behavior, { ...options, subscribers: [yield* env.startCell("sink", sink)] });

  const check = Effect.gen(function* () {
    // A slice of the dispatcher is real time, so on a busy machine things can need more turns.
    for (let round = 0; round < 50; round++) {
      yield* settle;
      model.read(env.deadLetters);
      if (model.isStopping || !model.overdue(now())) break;
    }
    if (model.faults.length > 0) throw model.faults[0];
    const { accepted, processed, deadLetters, pending } = yield* env.snapshot;
    assert.equal(accepted, processed + deadLetters + pending);
    if (model.isStopping) return;
    assert.equal(model.overdue(now()), undefined);
    const cell = yield* cellOf(env, "work");
    assert.deepEqual([cell.processed, cell.deadLetters], [model.processed, model.deadLetters]);
    if (cell.running !== undefined) assert.equal(cell.running, model.in("running").length);
  });
  const tick = Effect.andThen(TestClock.adjust(TICK), check);

  /** Moves the clock until an Effect has ended, which must be within so many ticks. */
  const finish = (effect: Effect.Effect<unknown, unknown>, ticks: number) =>
    Effect.gen(function* () {
      const fiber = yield* Effect.forkChild(effect, { startImmediately: true });
      yield* check;
      for (let left = ticks; left > 0 && !fiber.pollUnsafe(); left--) yield* tick;
      assert(fiber.pollUnsafe(), "it hangs");
      yield* Fiber.join(fiber);
    });

  const emit = Effect.suspend(() => {
    const job = model.add(keys > 0 ? `k${below(keys)}` : undefined);
    const wait = pick(undefined, undefined, undefined, TICK * below(8));
    const when = wait === undefined ? {} : pick({ delay: wait }, { at: now() + wait });
    if (wait === undefined) Object.assign(job, { line: "sent", place: job.n });
    else job.due = now() + wait;
    job.id = pick(undefined, `id ${job.n}`);
    const sending = Effect.match(env.emit("work", "job", payloadOf(job), { id: job.id, ...when }), {
      onSuccess: () => job.state = job.state === "offered" ? "waiting" : job.state,
      onFailure() {
        model.watch(() => assert.equal(job.state, "offered", "a refused event has had an effect"));
        job.state = "void";
      },
    });
    return Effect.forkChild(sending, { startImmediately: true });
  });

  const repeatId = Effect.suspend(() => {
    const known = model.jobs.filter((job) => job.id?.startsWith("id") && !["offered", "void"].includes(job.state));
    if (known.length === 0) return Effect.void;
    const { key, id } = pick(...known);
    const twin = Object.assign(model.add(key), { state: "void" });
    return env.emit("work", "job", payloadOf(twin), { id });
  });

  const redrive = Effect.gen(function* () {
    yield* check;
    const limit = pick(1, 3, 1000);
    const jobs = model.dead.splice(0, limit);
    const line = `redrive ${model.deadLetters} ${model.dead.length}`;
    jobs.forEach((job, place) => Object.assign(job, { state: "waiting", attempts: 0, due: 0, line, place }));
    assert.equal(yield* env.redrive("work", { limit }), jobs.length);
  });

  const stop = Effect.gen(function* () {
    yield* check;
    model.isStopping = true;
    yield* finish(env.stop, 2 * STOP_TIMEOUT / TICK);
    yield* check;
    assert.deepEqual(model.in("offered", "waiting", "running", "pausing", "failed"), []);
    model.isStopping = false;
  });

  for (let step = 0; step < 120; step++) {
    const roll = below(100);
    if (roll < 55) yield* emit;
    else if (roll < 62) yield* repeatId;
    else if (roll < 67) yield* redrive;
    else if (roll < 69) yield* Effect.andThen(stop, env.restart);
    else yield* Effect.andThen(check, tick);
  }
  if (below(2) === 0) {
    yield* finish(env.drain, 5000);
    assert.deepEqual(model.in("running", "pausing", "failed").filter((job) => job.line !== undefined), []);
  }
  yield* stop;
  const { processed, deadLetters, cutOffEmits } = model;
  assert.deepEqual([...sink.seen, ...cutOffEmits].sort(), emitted.sort());
  assert.deepEqual(yield* balanced(env), {
    processed: processed + sink.seen.length,
    deadLetters: deadLetters + cutOffEmits.length,
  });
}

for (let seed = 1; seed <= SEEDS; seed++) {
  test(`a cell that does I/O keeps to its model (seed ${seed})`, () => play(seed));
}
