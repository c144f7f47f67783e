import assert from "node:assert/strict";
import * as Data from "effect/Data";
import * as Effect from "effect/Effect";
import * as Logger from "effect/Logger";
import { Loop } from "@tidewell/core/loop";
import { settle, test } from "../support/harness.ts";

test("a logged failure has its message once and harmless, and the stack of its first cause", function* () {
  const entries: Array<{ message: unknown; cause?: string }> = [];
  const logger = Logger.map(Logger.formatStructured, (entry) => void entries.push(entry));
  function parse() {
    throw new Error("bad \x1b[2J input\n    at forged (nowhere.ts:1:1)");
  }
  yield* Effect.provide(Effect.andThen(Loop.start(parse), settle), Logger.layer([logger]));
  const [{ message, cause }] = entries;
  assert.match(`${message}`, /^"loop" failed: .*Error: bad \\u001b\[2J input\\n {4}at forged/);
  assert.match(cause!, /^Stack: \n {4}at parse /);
  assert.doesNotMatch(cause!, /bad|forged/);
});

test("an error with fields and no message is logged with its fields", function* ({ logs }) {
  class Unplugged extends Data.TaggedError("Unplugged")<{ port: number }> {}
  yield* Effect.andThen(Loop.start(Effect.fail(new Unplugged({ port: 3 }))), settle);
  assert.deepEqual(logs, ['Error: "loop" failed: Unplugged: {"port":3}']);
});
