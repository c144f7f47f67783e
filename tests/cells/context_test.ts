import assert from "node:assert/strict";
import { AsyncLocalStorage } from "node:async_hooks";
import * as Effect from "effect/Effect";
import { type CellContext, type CellEvent, Cells, CellTimeout, InvalidId } from "@tidewell/core/cells";
import { Scene } from "@tidewell/core/scene";
import { hasRoom, waitForRoom } from "../../cells/internal.ts";
import { advance, failsWith, liveTest, settle, test } from "../support/harness.ts";
import { gated, range } from "./fixtures.ts";

test("no hook, timer or onDeadLetter sees a caller's async context, and the caller keeps it", function* () {
  const tenant = new AsyncLocalStorage<string>();
  const seen = new Map<string, unknown[]>();
  const note = (where: string) => void seen.set(where, [...seen.get(where) ?? [], tenant.getStore()]);
  const env = yield* Cells.environment({ onDeadLetter: () => note("onDeadLetter") });
  const services = yield* Effect.context();
  const as = (name: string, effect: Effect.Effect<unknown, unknown>) => {
    const checked = Effect.map(effect, () => assert.equal(tenant.getStore(), name));
    return Effect.promise(() => tenant.run(name, () => Effect.runPromiseWith(services)(checked)));
  };
  yield* as(
    "ann",
    env.startCell("a", {
      init({ after }) {
        note("init");
        after(10, () => note("timer"));
        return Effect.addFinalizer(() => Effect.sync(() => note("finalizer")));
      },
      async process(event) {
        note("process");
        await Promise.resolve();
        note("after an await");
        event.respond(1);
      },
      recover: () => note("recover"),
      terminate: () => note("terminate"),
    }),
  );
  yield* as("bob", Effect.andThen(env.emit("a", "cannot be answered"), env.request("a", "ask?")));
  yield* as("cy", advance(10));
  yield* as("di", env.stopCell("a"));
  assert.equal(seen.size, 8);
  assert.deepEqual([...seen].filter(([, stores]) => stores.some(Boolean)), []);
});

test("the context of init passes the scene on from process, but not from what init left running", function* () {
  const env = yield* Cells.environment();
  const scene = yield* Scene.start();
  const [background, done] = [Promise.withResolvers<void>(), Promise.withResolvers<void>()];
  const inScene: Record<string, boolean> = {};
  let kept: CellContext;
  yield* env.startCell("a", {
    init(context) {
      kept = context;
      background.promise.then(() => context.emit("background")).then(done.resolve);
    },
    async process() {
      kept.emit("before");
      background.resolve();
      await done.promise;
      kept.emit("after");
    },
  });
  yield* env.startCell("b", { process: (event: CellEvent) => void (inScene[event.topic] = event.scene === scene) });
  yield* env.subscribe("a", "b");
  yield* env.emit("a", "go", undefined, { scene });
  yield* env.drain;
  assert.deepEqual(inScene, { before: true, background: false, after: true });
});

test("a cell can stop itself with the context of init, and send with it from terminate", function* () {
  const env = yield* Cells.environment();
  const sink = gated();
  yield* sink.open;
  yield* env.startCell("sink", sink);
  const farewell = () => {
    let kept: CellContext;
    return {
      init(context: CellContext) {
        kept = context;
        if (context.id === "a") context.after(10, () => context.run(env.stopCell("a")).catch(() => {}));
      },
      process() {},
      terminate: () => kept.run(env.emit("sink", "bye", kept.id)),
    };
  };
  for (const id of "ab") yield* env.startCell(id, farewell);
  yield* env.subscribe("b", "sink");
  yield* advance(10);
  assert.deepEqual(sink.seen, ["a"]);
  yield* env.stop;
  assert.deepEqual(sink.seen, ["a", "b"]);
});

test("a send without a target reaches no subscriber", function* () {
  const env = yield* Cells.environment({ onDeadLetter() {} });
  yield* env.startCell("a", { process: (_event, { send }) => send(undefined as unknown as string, "n") });
  yield* failsWith(InvalidId, env.request("a", "go?"));
});

test("an Effect that an async hook returns is logged once, by the hook's name", function* ({ logs }) {
  const forgotten = () => Promise.resolve(Effect.log("never run"));
  const env = yield* Cells.environment({ id: "shop", onDeadLetter: forgotten });
  yield* env.startCell("a", {
    init: ({ after }) => (after(1, forgotten), forgotten()),
    process: ({ topic }) => topic === "fail" ? Effect.fail("boom") : forgotten(),
    recover: forgotten,
    terminate: forgotten,
  });
  for (const topic of ["n", "n", "fail"]) yield* env.emit("a", topic);
  yield* advance(1);
  yield* env.stop;
  const hooks = ["init", "process", "recover", "A timer", "terminate"].map((hook) => `${hook} of cell "a"`);
  assert.deepEqual(
    logs.map((line) => line.match(/^Warn: (.*) returned an Effect that never ran/)?.[1]).sort(),
    [...hooks, 'onDeadLetter of "shop"'].sort(),
  );
});

test("waitForRoom outlasts emitTimeout, and keeps the mailbox within its capacity", function* () {
  const env = yield* Cells.environment();
  const sink = gated();
  let emitted = 0;
  yield* env.startCell("sink", sink, { capacity: 2, emitTimeout: 10 });
  yield* env.startCell("a", {
    process: (_event, context) =>
      Effect.gen(function* () {
        for (; emitted < 20; emitted++) {
          if (!hasRoom(context)) yield* waitForRoom(context);
          context.emit("n", emitted);
        }
      }),
  });
  yield* env.subscribe("a", "sink");
  yield* env.emit("a", "go");
  yield* advance("1 hour");
  assert.equal(emitted, 3);
  yield* sink.open;
  yield* env.drain;
  assert.deepEqual(sink.seen, range(20));
});

const spin = (millis: number) => {
  for (const end = performance.now() + millis; performance.now() < end;);
};

liveTest("an answer that comes after the timeout is late, though no timer could run", function* () {
  const env = yield* Cells.environment();
  yield* env.startCell("a", {
    async process(event) {
      await Promise.resolve();
      spin(30);
      event.respond("late");
    },
  });
  yield* failsWith(CellTimeout, env.request("a", "ask?", undefined, { timeout: 10 }));
});

liveTest("room that comes after emitTimeout is late, though no timer could run", function* () {
  const env = yield* Cells.environment();
  const gate = Promise.withResolvers<void>();
  yield* env.startCell("a", { process: () => gate.promise }, { capacity: 1, emitTimeout: 10 });
  yield* env.emit("a", "taken");
  yield* settle;
  yield* env.emit("a", "queued");
  queueMicrotask(() => {
    spin(30);
    gate.resolve();
  });
  yield* failsWith(CellTimeout, env.emit("a", "late"));
});
