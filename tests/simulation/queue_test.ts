// A job queue with limits, whose client uses every control while workers come and go. `SEED=7` runs one seed again.
import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import { Cells, type Environment, RetryAfter, type Untyped } from "@tidewell/core";
import { memory } from "@tidewell/core/store/memory";
import { sized } from "../support/size.ts";
import { FAULTS, lineTo } from "./line.ts";
import { Node } from "./node.ts";
import { World } from "./world.ts";

const [RATE, PER, AT_ONCE] = [10, 1000, 2];

interface Start {
  readonly id: string;
  readonly payload: Untyped;
  readonly attempt: number;
  readonly time: number;
  readonly node: Node;
  isOver?: boolean;
}

/** With `hasFaults`, calls to the store fail, so that a live worker may be evicted and jobs may be late. */
async function simulate(seed: number, hasFaults: boolean) {
  using world = new World(seed);
  const store = memory();
  const [starts, broken, workers] = [[], [], []] as [Start[], string[], Node[]];
  const check = (holds: boolean, rule: string) => holds || broken.push(rule);
  const sleep = (millis: number) => new Promise<void>((resolve) => world.after(millis, resolve));
  const startsOf = (id: string) => starts.filter((it) => it.id === id);
  const cancelled = new Map<string, number>();
  let [isPaused, isCalm, faultRate] = [false, !hasFaults, hasFaults ? 0.01 : 0];

  function process(node: Node, event: Untyped, { attempt, signal }: Untyped) {
    const { id, payload } = event;
    const start: Start = { id, payload, attempt, time: world.now, node };
    const running = starts.filter((it) => !it.isOver && !it.node.isDead && it.payload.group === payload.group);
    const last = startsOf(id).at(-1);
    starts.push(start);
    check(world.now - (starts.at(-RATE - 1)?.time ?? 0) >= PER, `rate: ${id} is one too many`);
    if (!hasFaults) {
      // A job that was cancelled runs on until its process hears of that.
      check(running.filter((it) => !cancelled.has(it.id)).length < AT_ONCE, `concurrency: ${id} is one too many`);
      check(!isPaused, `pause: ${id} has started`);
      check(world.now < (cancelled.get(id) ?? Infinity) + 100, `cancel: ${id} has started`);
      check(payload.group !== "series" || running.length === 0, `repeat: ${id} overlaps`);
    }
    if (payload.putOff && last) check(!isCalm || (attempt === 1 && world.now - last.time >= 700), `RetryAfter: ${id}`);
    if (payload.putOff && !last) {
      start.isOver = true;
      throw new RetryAfter(700);
    }
    signal.addEventListener("abort", () => start.isOver = true);
    event.respond([payload.n, starts.length]);
    return node.sleep(world.pick([0, 20, 300])).then(() => start.isOver = true);
  }

  function startWorker() {
    const node = new Node(world, "worker");
    const line = lineTo(store, node, () => world.random() < faultRate ? world.pick(FAULTS) : undefined);
    const limits = [{ rate: RATE, per: PER }, { by: (event: Untyped) => event.payload.group, concurrency: AT_ONCE }];
    workers.push(node);
    node.run(Effect.gen(function* () {
      const env = yield* Cells.environment();
      const options = { store: line, concurrency: 4, limits, retry: { attempts: 100 } };
      yield* env.startCell("jobs", { process: (event, context) => process(node, event, context) }, options);
      node.env = env;
    })).catch(() => {
      node.isDead = true;
      world.after(1000, startWorker);
    });
  }

  const client = new Node(world, "client");
  const call = <A>(make: (env: Environment) => Effect.Effect<A, unknown>) => client.run(make(client.env!));
  const ended = (id: string) => call((env) => env.resultOf("jobs", id)).catch((error) => error._tag);
  const job = (n: number, more = {}) => ({ n, group: world.pick(["greedy", "greedy", "greedy", "a", "b"]), ...more });
  const emit = (id: string, payload: object, more = {}) =>
    call((env) => env.emit("jobs", "job", payload, { id, ...more }));

  const uses: Record<string, (id: string, n: number) => Promise<unknown>> = {
    async emit(id, n) {
      const ids = Array.from({ length: world.pick([1, 20]) }, (_, at) => `${id}.${at}`);
      await Promise.all(ids.map((id) => emit(id, job(n, { putOff: world.below(8) === 0 }))));
      for (const result of await Promise.all(ids.map(ended))) check(result[0] === n, `kept: ${id} has ${result}`);
    },
    async priority(id, n) {
      await emit(id, { n, group: id }, { priority: 1 });
      await sleep(50);
      const before = starts.length;
      await ended(id);
      const overtakers = starts.slice(before, starts.indexOf(startsOf(id)[0])).filter((it) =>
        !it.id.startsWith("priority")
      );
      // The workers may each have claimed some ahead.
      check(!isCalm || overtakers.length <= 2 * RATE, `priority: ${overtakers.length} have overtaken ${id}`);
    },
    async cancel(id, n) {
      await emit(id, job(n));
      await sleep(world.pick([0, 30, 2000]));
      cancelled.set(id, Infinity);
      const count = await call((env) => env.cancel("jobs", { ids: [id] }));
      if (count > 0) cancelled.set(id, world.now);
      check((await ended(id) === "Cancelled") === (count > 0), `cancel: ${id} has ended otherwise`);
    },
    async replace(id, n) {
      await emit(id, job(n), { delay: 200 });
      await sleep(world.pick([0, 205, 3000]));
      const isTaken = await emit(id, job(-n), { replace: true });
      check((await ended(id))[0] === (isTaken ? -n : n), `replace: ${id} has the other payload`);
    },
    async request(id, n) {
      const ask = () => call((env) => env.request("jobs", "job", job(n), { id, timeout: "1 day" }));
      const answers = [...await Promise.all([ask(), ask()]), await ask()];
      check(new Set(answers.map(String)).size === 1, `request: ${id} has the answers ${answers}`);
    },
    async runNow(id, n) {
      await emit(id, job(n), { delay: "1000 days" });
      check(await call((env) => env.runNow("jobs", { ids: [id] })) === 1, `runNow: ${id} was not found`);
      await ended(id);
    },
    repeat: (_, n) => emit("series", { n, group: "series" }, { repeat: 2000 }),
  };

  startWorker();
  startWorker();
  client.run(Effect.gen(function* () {
    const env = yield* Cells.environment();
    yield* env.connect("jobs", { store: lineTo(store, client, () => undefined) });
    client.env = env;
  }));
  await world.run(1000);
  let open = 0;
  for (let n = 1; n <= 60; n++) {
    const [name, use] = world.pick(Object.entries(uses));
    open++;
    use(`${name} ${n}`, n).catch((error) => check(false, `${name}: ${error}`)).then(() => open--);
    await world.run(world.pick([0, 10, 500]));
    const worker = world.pick(workers.filter(({ env, isDead }) => env && !isDead));
    const trouble = world.below(30);
    if (trouble < 3 && worker) {
      if (trouble > 0) worker.stop();
      else [worker.isDead, isCalm] = [true, false];
      startWorker();
    } else if (trouble === 3) {
      call((env) => env.pause("jobs")).then(() => isPaused = true);
      await world.run(3000);
      isPaused = false;
      call((env) => env.resume("jobs"));
      await world.run(50);
    }
  }
  faultRate = 0;
  check(await world.run(600_000, () => open === 0), `ends: ${open} calls are still open`);
  const turns = starts.filter(({ payload }) => payload.group === "series");
  check(!isCalm || new Set(turns.map(({ id }) => id)).size === turns.length, "repeat: a turn came twice");
  for (const node of [client, ...workers]) if (!node.isDead) node.stop();
  await world.run(60_000);
  return broken;
}

for (const hasFaults of [false, true]) {
  Deno.test(`a queue keeps its rules (faults: ${hasFaults})`, async () => {
    const only = Deno.env.get("SEED");
    for (const seed of only ? [Number(only)] : Array.from({ length: sized(2, 40) }, (_, n) => n + 1)) {
      assert.deepEqual((await simulate(seed, hasFaults)).slice(0, 5), [], `with SEED=${seed}`);
    }
  });
}
