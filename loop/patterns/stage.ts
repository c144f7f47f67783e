import * as Stream from "effect/Stream";
import { Effect } from "../effect.ts";
import type { InvalidOption } from "../base/errors.ts";
import { checked, countOption, functionOption, knownOptions } from "../base/options.ts";
import { runWork, type WorkError, type WorkServices, type WorkValue } from "../base/work.ts";

/** The options of a stage. */
export interface StageOptions {
  /** How many results may wait for the next stage. The default is 16. */
  readonly capacity?: number;
  /** How many items are worked on at once. Results keep their order. The default is 1. */
  readonly concurrency?: number;
}

/**
 * One stage of a `Stream`: it works on each item, in a fiber of its own, and runs only so far ahead of the next stage.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import * as Effect from "effect/Effect";
 * import * as Stream from "effect/Stream";
 * import { stage } from "@tidewell/core/loop";
 *
 * const sizes = Stream.make("a", "née").pipe(
 *   stage((text) => new Blob([text]).bytes(), { concurrency: 2 }),
 *   stage((bytes) => bytes.length),
 * );
 * assert.deepEqual(await Effect.runPromise(Stream.runCollect(sizes)), [1, 4]);
 * ```
 */
export function stage<A, W>(
  work: (item: A) => W,
  options: StageOptions = {},
): <E, R>(
  items: Stream.Stream<A, E, R>,
) => Stream.Stream<WorkValue<W>, E | WorkError<W> | InvalidOption, R | WorkServices<W>> {
  const read = checked(() => {
    functionOption("work", work);
    knownOptions(options, ["capacity", "concurrency"]);
    return {
      capacity: countOption("capacity", options.capacity, 16),
      concurrency: countOption("concurrency", options.concurrency, 1),
    };
  });
  return (items) =>
    Stream.unwrap(Effect.map(read, ({ capacity, concurrency }) =>
      items.pipe(
        Stream.mapEffect((item) => runWork(() => work(item)), { concurrency }),
        Stream.buffer({ capacity }),
      )));
}
