import assert from "node:assert/strict";
import * as Context from "effect/Context";
import * as Effect from "effect/Effect";
import * as Schedule from "effect/Schedule";
import { Behaviors, type Untyped, type WorkflowContext } from "@tidewell/core";
import { testBehavior, testNetwork } from "@tidewell/core/cells/testing";
import * as Promises from "@tidewell/core/promises";

type Body = (event: Untyped, context: WorkflowContext) => Effect.Effect<unknown, unknown>;

async function started(body: Body) {
  const net = await testNetwork((env, store) =>
    Promises.toEffect(env).startCell("flow", Behaviors.workflow(body), { store })
  );
  await net.env.emit("flow", "go", undefined, { id: "run" });
  return net;
}

Deno.test("a race of Effects keeps its winner through a crash, and its losers are interrupted", async () => {
  const log: string[] = [];
  const note = (line: string) => Effect.sync(() => log.push(line));
  await using net = await started((_, { step, sleep, waitFor }) =>
    Effect.gen(function* () {
      const slow = step("slow", () => Effect.onInterrupt(Effect.sleep("2 hours"), () => note("interrupted")));
      const winner = yield* Effect.raceAll([slow, waitFor("m"), Effect.as(sleep("limit", "1 hour"), "limit")]);
      const all = yield* Effect.all([1, 2].map((n) => step("n", () => Effect.as(note(`step ${n}`), n))), {
        concurrency: 2,
      });
      yield* sleep("between", "1 day");
      return [winner, all, yield* waitFor("m")];
    }).pipe(Effect.ensuring(step("last", () => note("last")).pipe(Effect.orDie)))
  );
  await net.advance("3 hours");
  await net.env.notify("flow", "run", "m", "later");
  await net.crash();
  await net.advance("1 day");
  assert.deepEqual(await net.env.resultOf("flow", "run"), ["limit", [1, 2], "later"]);
  assert.deepEqual(log, ["interrupted", "step 1", "step 2", "last"]);
});

Deno.test("a step has the body's services, a Schedule and an undo, and a cancel is a typed error", async () => {
  const Name = Context.Service<string>("name");
  const log: string[] = [];
  await using net = await started((_, { step, waitFor }) =>
    step("flaky", ({ attempt }) => attempt < 3 ? Effect.fail("no") : Effect.service(Name), {
      retry: Schedule.spaced("1 hour"),
      undo: (name) => Effect.sync(() => log.push(`undo ${name}`)),
    }).pipe(
      Effect.andThen(waitFor("never")),
      Effect.catchTag("Cancelled", () => step("tidy", () => log.push("tidy"))),
      Effect.provideService(Name, "ada"),
    )
  );
  await net.advance("90 minutes");
  await net.crash();
  await net.advance("30 minutes");
  await net.env.cancel("flow", { ids: ["run"] });
  await assert.rejects(net.env.resultOf("flow", "run"), { _tag: "Cancelled" });
  assert.deepEqual(log, ["tidy", "undo ada"]);
});

Deno.test("a body that sleeps on Effect's clock, is async, or is inside another behavior is told so", async () => {
  for (
    const [body, message] of [[() => Effect.sleep(5), /uses Effect's clock/], [
      async () => await 1,
      /returns no Effect/,
    ]]
  ) {
    await using net = await started(body as Body);
    await assert.rejects(net.env.resultOf("flow", "run"), message as RegExp);
  }
  await using cell = await testBehavior(Behaviors.keyed(() => "key", Behaviors.workflow(() => Effect.void)));
  await assert.rejects(cell.request("go"), /inside another behavior/);
});

Deno.test("testNetwork fails a body that reads the time outside a step", async () => {
  let time = 0;
  const flow = Promises.Behaviors.workflow((_, { step }) => step(++time > 1 ? "late" : "early", () => 1));
  await using net = await testNetwork((env, store) => env.startCell("flow", flow, { store }));
  await net.env.emit("flow", "go");
  await assert.rejects(net.advance(0), /goes another way .* to the step "late", and not to the step "early"/);
});

Deno.test("testBehavior runs a workflow, and passes years, retries and timeouts", async () => {
  const flow = Behaviors.workflow((_, { sleep, step }) =>
    sleep("long", "3650 days").pipe(Effect.andThen(step("a", ({ attempt }) => attempt < 2 ? Effect.never : attempt)))
  );
  await using cell = await testBehavior(flow, { timeout: "1 minute", retry: { attempts: 2 }, patience: 200 });
  assert.equal(await cell.request("go", undefined, { timeout: "4000 days" }), 2);
});
