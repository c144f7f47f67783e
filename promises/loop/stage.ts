import * as Stream from "effect/Stream";
import * as Core from "../../loop/mod.ts";

/**
 * One stage of a pipeline: it works on each item, keeps their order, and runs only so far ahead of its reader. A bad
 * option, a failure of the work or one of the source is thrown where the results are read.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { stage } from "@tidewell/core/promises";
 *
 * const encode = stage((text: string) => new Blob([text]).bytes(), { concurrency: 2 });
 * const measure = stage((bytes: Uint8Array) => bytes.length);
 * assert.deepEqual(await Array.fromAsync(measure(encode(["a", "née"]))), [1, 4]);
 * ```
 */
export function stage<A, B>(
  work: (item: A) => B,
  options?: Core.StageOptions,
): (items: Iterable<A> | AsyncIterable<A>) => AsyncIterable<Awaited<B>> {
  const through = Core.stage<A, unknown>(work, options);
  return (items) => {
    const source = Stream.suspend(() => Stream.fromAsyncIterable(each(items), (error) => error));
    // The items are what `work` returns.
    return Stream.toAsyncIterable(through(source)) as AsyncIterable<Awaited<B>>;
  };
}

async function* each<A>(items: Iterable<A> | AsyncIterable<A>): AsyncIterable<A> {
  yield* items;
}
