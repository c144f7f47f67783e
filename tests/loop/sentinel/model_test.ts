import assert from "node:assert/strict";
import * as Deferred from "effect/Deferred";
import * as Effect from "effect/Effect";
import * as Exit from "effect/Exit";
import * as Logger from "effect/Logger";
import * as Schedule from "effect/Schedule";
import { MaxOpsBeforeYield } from "effect/Scheduler";
import * as Scope from "effect/Scope";
import * as TestClock from "effect/testing/TestClock";
import * as fc from "fast-check";
import { Loop, type LoopContext, type Observable, Sentinel, type TreeSnapshot } from "@tidewell/core/loop";
import { sized } from "../../support/size.ts";
import { ModelNode, type Plan } from "./model.ts";

const STEPS = sized(6000, 1_000_000);
const STEPS_A_TREE = 30;

const leaf = fc.record({
  strategy: fc.constantFrom("oneForOne", "oneForAll", "restForOne"),
  budget: fc.integer({ min: 0, max: 4 }),
  restart: fc.constantFrom("transient", "permanent", "temporary"),
  cooperative: fc.boolean(),
  observed: fc.boolean(),
  slowness: fc.integer({ min: 0, max: 2 }),
});

function tree(depth: number): fc.Arbitrary<Plan> {
  const children = fc.array(depth > 1 ? fc.oneof(leaf, leaf, tree(depth - 1)) : leaf, { minLength: 1, maxLength: 4 });
  return fc.tuple(leaf, children).map(([plan, children]) => ({ ...plan, children }));
}

const step = fc.record({
  action: fc.constantFrom("fail", "fail", "fail", "finish", "kill", "stop", "restart", "add", "add"),
  target: fc.nat(),
  plan: leaf,
  gap: fc.integer({ min: 0, max: 4 }),
});
type Step = typeof step extends fc.Arbitrary<infer T> ? T : never;

const turns = (count: number) => Effect.replicateEffect(Effect.yieldNow, count, { discard: true });

/** A real tree, whose loops write down what they do, and every rule that they see broken. */
class World {
  readonly scope = Scope.makeUnsafe();
  readonly steps: string[] = [];
  readonly broken: string[] = [];
  readonly parts = new Map<string, Observable>();
  readonly sentinels = new Map<string, Sentinel>();
  /** What ends each run that is under way, and the loops whose finalizer is still to come. */
  readonly runs = new Map<string, Deferred.Deferred<void, string>>();
  readonly owing = new Set<string>();
  #names = 0;

  constructor(readonly delay: number) {}

  add(plan: Plan, expected: string[], parent?: ModelNode): Effect.Effect<ModelNode, unknown> {
    return Effect.gen({ self: this }, function* () {
      const node = new ModelNode(`n${this.#names++}`, plan, expected, parent);
      const { name } = node;
      const above = this.sentinels.get(parent?.name ?? "");
      node.start();
      if (plan.children) {
        const intensity = { restarts: plan.budget, within: Infinity };
        const sentinel = yield* Sentinel.start({
          name,
          strategy: plan.strategy,
          intensity,
          recover: Schedule.spaced(this.delay),
        });
        this.sentinels.set(name, sentinel);
        this.parts.set(name, sentinel);
        if (above) yield* above.observe(sentinel);
        for (const child of plan.children) yield* this.add(child, expected, node);
        return node;
      }
      const run = this.#run(name, plan.slowness);
      const work = plan.cooperative ? ({ shallStop }: LoopContext) => Effect.raceFirst(run, shallStop) : run;
      const options = { name, finalizer: () => this.#finalize(name) };
      const loop = yield* plan.observed
        ? Loop.start(work, options)
        : above!.spawn(name, work, { ...options, restart: plan.restart });
      this.parts.set(name, loop);
      if (plan.observed) yield* above!.observe(loop);
      return node;
    }).pipe(Scope.provide(this.scope));
  }

  /** Does something to a node, and does not wait for what follows. */
  act({ action, plan }: Step, node: ModelNode): Effect.Effect<unknown, unknown> {
    const part = this.parts.get(node.name)!;
    const run = this.runs.get(node.name);
    if (action === "add") return this.add(plan, node.steps, node.plan.children ? node : node.parent);
    if (action === "restart") return Effect.forkChild(Effect.ignore(part.restart), { startImmediately: true });
    if (action === "fail" && run) return Deferred.fail(run, "broke");
    if (action === "finish" && run) return Deferred.succeed(run, undefined);
    return action === "fail" || action === "kill" ? part.kill("killed") : part.requestStop;
  }

  #run(name: string, slowness: number) {
    const begin = Effect.sync(() => {
      if (this.runs.has(name)) this.broken.push(`two runs of ${name} overlap`);
      if (this.owing.has(name)) this.broken.push(`${name} runs again before its finalizer`);
      const end = Deferred.makeUnsafe<void, string>();
      this.runs.set(name, end);
      this.owing.add(name);
      this.steps.push(`+${name}`);
      return end;
    });
    const close = () => Effect.map(turns(slowness), () => (this.runs.delete(name), this.steps.push(`-${name}`)));
    return Effect.flatMap(Effect.acquireRelease(begin, close), Deferred.await);
  }

  #finalize(name: string): void {
    if (this.runs.has(name)) this.broken.push(`the finalizer of ${name} runs before its scope has closed`);
    this.owing.delete(name);
    this.steps.push(`!${name}`);
  }

  assertAllOver(): void {
    const alive = [...this.parts.values()].filter(({ status }) => status !== "stopped").map(({ name }) => name);
    assert.deepEqual({ broken: this.broken, alive, owing: [...this.owing] }, { broken: [], alive: [], owing: [] });
  }
}

function flatten(node: TreeSnapshot): TreeSnapshot[] {
  return [node, ...node.children.flatMap(flatten)];
}

/** Each step runs to its end, and the tree must do exactly what the model does. */
const followsModel = Effect.fnUntraced(function* (plan: Plan, steps: Step[]) {
  const world = new World(0);
  const expected: string[] = [];
  const root = yield* world.add(plan, expected);
  const agree = Effect.gen(function* () {
    const shape = root.all.map(({ name, up }) => `${name} ${up ? "running" : "stopped"}`).join();
    let real = "";
    for (let turn = 0; turn < 500 && (real !== shape || world.steps.length < expected.length); turn++) {
      yield* turns(2);
      real = flatten(yield* world.sentinels.get(root.name)!.snapshot).map(({ name, status }) => `${name} ${status}`)
        .join();
    }
    assert.deepEqual([world.steps.splice(0), real], [expected.splice(0), shape]);
  });

  yield* agree;
  for (const given of steps) {
    const node = root.up ? root.all[given.target % root.all.length] : root;
    const action = root.up ? given.action : "restart";
    yield* world.act({ ...given, action }, node);
    if (action === "restart") node.stop(), node.start();
    else if (action !== "add") node.end(action === "fail" || action === "kill");
    yield* agree;
  }
  yield* Scope.close(world.scope, Exit.void);
  root.stop();
  yield* agree;
  world.assertAllOver();
});

/** Steps fall into each other's restarts, backoffs and shutdowns. The rules must hold all the same. */
const survivesRaces = Effect.fnUntraced(function* (plan: Plan, steps: Step[], calm: boolean) {
  const world = new World(plan.slowness);
  const root = yield* world.add(plan, []);
  for (const step of steps) {
    const nodes = root.all.filter(({ name }) => world.parts.has(name));
    // A sentinel that is stopping refuses a new child.
    yield* Effect.ignore(world.act(step, nodes[step.target % nodes.length]));
    yield* step.gap === 4 ? TestClock.adjust(1) : turns(step.gap);
  }
  const sentinel = world.sentinels.get(root.name)!;
  if (calm) {
    // Left alone, a tree must come to rest: wholly up, or with its root stopped.
    const isAtRest = (nodes: TreeSnapshot[]) =>
      sentinel.status === "stopped" ||
      nodes.every(({ name, kind, status }) => status === "running" && (kind === "sentinel" || world.runs.has(name)));
    let nodes: TreeSnapshot[] = [];
    for (let calls = 0, quiet = 0; quiet < 3; quiet = isAtRest(nodes) ? quiet + 1 : 0) {
      assert(calls++ < 300, `it never came to rest: ${JSON.stringify(nodes[0])}`);
      yield* Effect.andThen(TestClock.adjust(2), turns(2));
      nodes = flatten(yield* sentinel.snapshot);
    }
    if (sentinel.status === "running") {
      const order = nodes.filter(({ kind }) => kind === "loop").map(({ name }) => `!${name}`).reverse();
      world.steps.length = 0;
      yield* Effect.ignore(sentinel.stop);
      assert.deepEqual(world.steps.filter((step) => order.includes(step)), order);
    }
  }
  yield* Scope.close(world.scope, Exit.void);
  world.assertAllOver();
  const written = world.steps.length;
  yield* Effect.andThen(TestClock.adjust(10), turns(3));
  assert.equal(world.steps.length, written, "something ran after the scope had closed");
});

function check(seed: number, body: (plan: Plan, steps: Step[], calm: boolean) => Effect.Effect<void, unknown>) {
  const steps = fc.array(step, { minLength: STEPS_A_TREE, maxLength: STEPS_A_TREE });
  // A small budget makes fibers yield in the middle of the library's own code.
  const budget = fc.constantFrom(2048, 2048, 7, 16);
  const property = fc.asyncProperty(
    tree(3),
    steps,
    fc.boolean(),
    budget,
    (plan, steps, calm, budget) =>
      body(plan, steps, calm).pipe(
        Effect.provideService(MaxOpsBeforeYield, budget),
        Effect.provide([TestClock.layer({ warningDelay: "30 seconds" }), Logger.layer([])]),
        Effect.runPromise,
      ),
  );
  return fc.assert(property, { seed, numRuns: Math.ceil(STEPS / 2 / STEPS_A_TREE), endOnFailure: true });
}

Deno.test("random trees restart and shut down exactly as the model of Erlang's rules does", () =>
  check(1, followsModel));

Deno.test("under racing failures no runs overlap, finalizers run, and nothing is left", () => check(2, survivesRaces));
