import assert from "node:assert/strict";
import { obliging } from "./fixtures.ts";

const root = new URL("../../../", import.meta.url);

async function deno(...args: string[]) {
  const options = { args, cwd: root, signal: AbortSignal.timeout(60_000) };
  const { code, stdout, stderr } = await new Deno.Command(Deno.execPath(), options).output();
  assert.equal(code, 0, new TextDecoder().decode(stderr));
  return new TextDecoder().decode(stdout).trim().split("\n");
}

const program = (body: string) => `
  import * as Effect from "effect/Effect";
  import { Cells } from "@tidewell/core/cells";
  import { Workers } from "@tidewell/core/cells/workers";
  const work = Workers.behavior("${obliging}", { timeout: 200 });
  await Effect.runPromise(Effect.scoped(Effect.gen(function* () {
    const env = yield* Cells.environment({ onDeadLetter() {} });
    ${body}
  })));`;

Deno.test("the example needs only to read, and ends by itself", async () => {
  assert.deepEqual(await deno("run", "--quiet", "--allow-read", "examples/workers/main.ts"), [
    "600851475143 = 71 × 839 × 1471 × 6857",
    "999999999989 = 999999999989",
    "RangeError: -1 has no prime factors",
  ]);
});

Deno.test("a worker that cannot be ended does not keep the process alive", async () => {
  const body = `
    yield* env.startCell("work", work);
    yield* env.emit("work", "spinLater", new Int32Array(2));
    yield* env.drain;
    console.log(env.deadLetters[0].reason._tag);`;
  assert.equal((await deno("eval", program(body))).at(-1), "WorkerTimedOut");
});

Deno.test("where there is no Deno, the start says that it is needed", async () => {
  const body = `
    const { Deno } = globalThis;
    delete globalThis.Deno;
    const error = yield* Effect.flip(env.startCell("work", work));
    globalThis.Deno = Deno;
    console.log(error.message);`;
  assert.match((await deno("eval", program(body)))[0], /"work" could not start: NeedsDeno: .* needs Deno/);
});
