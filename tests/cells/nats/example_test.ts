import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import { natsTest } from "./fixtures.ts";

natsTest("the example's two processes share their counters, and the first goes on alone", function* (server) {
  const args = ["run", "-A", new URL("../../../examples/nats/counters.ts", import.meta.url).href, server.url];
  const run = Effect.promise((signal) => new Deno.Command(Deno.execPath(), { args, signal }).output());
  const { code, stdout, stderr } = yield* run;
  assert.equal(code, 0, new TextDecoder().decode(stderr));
  const [before, after] = new TextDecoder().decode(stdout).split("After");
  assert.equal(before.match(/ 100 in the/g)?.length, 6);
  assert.match(before, /100 in the second/);
  assert.equal(after.match(/ 200 in the first/g)?.length, 6);
});
