import assert from "node:assert/strict";
import * as Context from "effect/Context";
import * as Effect from "effect/Effect";
import * as Layer from "effect/Layer";
import { Loop, open } from "@tidewell/core/loop";

/** Runs a program, and sends it each signal when it has printed the line before it. */
async function run(program: string, signals: Record<string, Deno.Signal> = {}) {
  const args = ["run", "--no-prompt", new URL("./run_main_program.ts", import.meta.url).href, program];
  await using child = new Deno.Command(Deno.execPath(), { args, stdout: "piped", stderr: "piped" }).spawn();
  // A program that misses its signal would wait for ever, and the suite with it.
  const deadline = setTimeout(() => child.kill("SIGKILL"), 60_000);
  const errors = new Response(child.stderr).text();
  const unsent = new Map(Object.entries(signals));
  let output = "";
  for await (const text of child.stdout.pipeThrough(new TextDecoderStream())) {
    output += text;
    for (const [line, signal] of unsent) if (output.includes(`${line}\n`) && unsent.delete(line)) child.kill(signal);
  }
  clearTimeout(deadline);
  return { code: (await child.status).code, lines: output.trim().split("\n"), errors: await errors };
}

for (const signal of ["SIGTERM", "SIGINT"] as const) {
  Deno.test(`a program that waits for ever stays alive, and after ${signal} exits by itself, in order`, async () => {
    const lines = ["ready", "closing second", "closing first"];
    assert.deepEqual(await run("waits", { ready: signal }), { code: 0, lines, errors: "" });
  });
}

Deno.test("an async function is a program too", async () => {
  const lines = ["ready", "closing second", "closing first"];
  assert.deepEqual(await run("promises", { ready: "SIGTERM" }), { code: 0, lines, errors: "" });
  const { code, errors } = await run("rejects");
  assert.deepEqual([code, errors.includes("no way up")], [1, true]);
});

Deno.test("a second signal ends the process at once", async () => {
  const { code, lines } = await run("hangs", { ready: "SIGTERM", stuck: "SIGTERM" });
  assert.deepEqual([code, lines], [143, ["ready", "closing second", "stuck"]]);
});

Deno.test("a program that ends closes its scope and exits with 0", async () => {
  assert.deepEqual(await run("ends"), { code: 0, lines: ["closing only"], errors: "" });
});

Deno.test("a failure is written to standard error, and the exit code is 1", async () => {
  const { code, errors } = await run("fails");
  assert.deepEqual([code, errors.includes("no way up")], [1, true]);
});

Deno.test("a failure during the shutdown is reported, and the exit code is 1", async () => {
  const { code, lines, errors } = await run("failsToStop", { ready: "SIGTERM" });
  assert.deepEqual([code, lines.includes("closing first"), errors.includes("no way down")], [1, true, true]);
});

Deno.test("disposing of an app stops what was started in it, with its layer's services", async () => {
  const Name = Context.Service<string>("Name");
  const app = await open(Loop.start(Effect.never), { layer: Layer.succeed(Name, "shop") });
  const [name, later] = await app.run(Effect.all([Effect.service(Name), Loop.start(Effect.never)]));
  await app[Symbol.asyncDispose]();
  assert.deepEqual([name, app.value.status, later.status], ["shop", "stopped", "stopped"]);
  await assert.rejects(app.run(Effect.void), { name: "AbortError" });
});

Deno.test("an open that fails stops what it had started, and rejects with the error", async () => {
  let finalized = false;
  const start = Loop.start(Effect.never, { finalizer: () => finalized = true });
  await assert.rejects(open(Effect.andThen(start, Effect.fail("no"))), (error) => error === "no" && finalized);
});

Deno.test("open and run refuse what is no Effect, and an unknown option, by name", async () => {
  await assert.rejects(open((() => 1) as never), { name: "InvalidOption", option: "effect" });
  await assert.rejects(open(Effect.void, { layers: [] } as never), { name: "InvalidOption", option: "layers" });
  await using app = await open(Effect.void);
  await assert.rejects(app.run(Promise.resolve() as never), { name: "InvalidOption", option: "effect" });
});
