import assert from "node:assert/strict";
import { fileURLToPath } from "node:url";
import * as Effect from "effect/Effect";
import { until } from "../support/harness.ts";
import { freePort } from "../support/ports.ts";

const program = (name: string) => fileURLToPath(new URL(`programs/${name}.ts`, import.meta.url));

const spawn = (args: string[], env = {}) =>
  new Deno.Command(Deno.execPath(), { args, env, stdout: "piped", stderr: "null" }).spawn();

/** Asks until the server listens. */
async function firstAnswer(url: string) {
  return (await Effect.runPromise(until(Effect.promise(() => fetch(url).catch(() => undefined)))))!;
}

for (const [how, prefix] of [["replaced", ""], ["added", "duplicate,"]]) {
  Deno.test(`restarts keep the address that DENO_SERVE_ADDRESS has ${how}`, async () => {
    const address = `127.0.0.1:${freePort()}`;
    const env = { DENO_SERVE_ADDRESS: `${prefix}tcp:${address}` };
    const { stdout, code } = await spawn(["run", "-A", program("restarting"), `http://${address}`], env).output();
    assert.deepEqual([new TextDecoder().decode(stdout), code], ["up up\n".repeat(3), 0]);
  });
}

for (const signal of ["SIGTERM", "SIGINT"] as const) {
  Deno.test(`under deno serve ${signal} ends event streams, lets a request finish, and releases the layer`, async () => {
    const port = freePort();
    await using child = spawn(["serve", "--host", "127.0.0.1", "--port", `${port}`, program("served")]);
    const output = child.stdout.pipeThrough(new TextDecoderStream());
    const events = await firstAnswer(`http://127.0.0.1:${port}/events`);
    const slow = fetch(`http://127.0.0.1:${port}/slow`).then((response) => response.text());
    let printed = "";
    for await (const text of output) {
      if (!printed.includes("slow began") && (printed + text).includes("slow began")) child.kill(signal);
      printed += text;
    }
    assert.match(printed, /slow began\nslow ended\nreleased\n$/);
    assert.deepEqual([await events.text(), await slow, (await child.status).code], [":\n\n", "done", 0]);
  });
}

Deno.test("under a program's own Deno.serve a handler leaves SIGTERM its power", async () => {
  const port = freePort();
  await using child = spawn(["run", "-A", program("own_server"), `${port}`]);
  await (await firstAnswer(`http://127.0.0.1:${port}/missing`)).text();
  child.kill("SIGTERM");
  assert.equal((await child.output()).signal, "SIGTERM");
});
