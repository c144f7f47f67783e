import * as Effect from "effect/Effect";
import { type CellOptions, Cells, type EnvironmentOptions } from "@tidewell/core/cells";
import { Workers, type WorkersOptions } from "@tidewell/core/cells/workers";
import { until } from "../../support/harness.ts";
import { recorder } from "../fixtures.ts";

export const obliging = new URL("./modules/obliging.ts", import.meta.url);

/** A module with this text. */
export const inline = (source: string) => `data:text/javascript,${encodeURIComponent(source)}`;

/** Two counters that a worker can reach at once. */
export const shared = () => new Int32Array(new SharedArrayBuffer(8));

/** An environment with a cell "work" of the obliging module, and a subscriber that keeps the payloads. */
export const network = (options?: WorkersOptions, cell?: CellOptions, environment?: EnvironmentOptions) =>
  Effect.gen(function* () {
    const env = yield* Cells.environment(environment);
    const sink = recorder();
    yield* env.startCell("work", Workers.behavior(obliging, options), cell);
    yield* env.startCell("sink", sink);
    yield* env.subscribe("work", "sink");
    return { env, seen: sink.seen };
  });

/** Waits until a counter has started and then stood still for a while, and gives its value. */
export const standstill = (counter: Int32Array) =>
  Effect.gen(function* () {
    yield* until(() => counter[0] !== 0);
    for (let before = 0; before !== counter[0]; yield* Effect.sleep(100)) before = counter[0];
    return counter[0];
  }).pipe(Effect.timeout("20 seconds"));
