import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import * as Stream from "effect/Stream";
import { forEachOfStream, isStream } from "../../httpx/http/effect_streams.ts";
import { test } from "../support/harness.ts";

test("a stream is read as Stream.runForEach reads it, to its end or its failure, and is then released", function* () {
  for (const last of [Stream.empty, Stream.fail("no"), Stream.die("never")] as Stream.Stream<number, string>[]) {
    const readWith = Effect.fnUntraced(function* (read: typeof forEachOfStream) {
      const seen: unknown[] = [];
      const held = Effect.acquireRelease(Effect.void, () => Effect.sync(() => seen.push("released")));
      const stream = Stream.unwrap(
        Effect.as(held, Stream.concat(Stream.make(1, 2), Stream.concat(Stream.make(3), last))),
      );
      const exit = yield* Effect.exit(read(stream, (item) => Effect.sync(() => void seen.push(item))));
      assert.deepEqual([isStream(stream), isStream(held), seen], [true, false, [1, 2, 3, "released"]]);
      return String(exit);
    });
    assert.equal(yield* readWith(forEachOfStream), yield* readWith((stream, each) => Stream.runForEach(stream, each)));
  }
});
