import { type Duration, Effect } from "../../loop/effect.ts";
import { countOption, knownOptions, millisOption, optionalFunction } from "../../loop/internal.ts";
import { InvalidOption } from "../../loop/mod.ts";
import { type AnyContext, cellBehind, markLibraryBehavior, type ModuleBehavior } from "../internal.ts";
import type { AnyTopics, Behavior, BehaviorFactory, CellEvent } from "../mod.ts";
import { NeedsDeno } from "./errors.ts";
import { DEFAULT_TIMEOUT, Pool, type PoolSettings } from "./pool.ts";

/** The options of a behavior that runs in workers, and takes the topics `In`. */
export interface WorkersOptions<In = AnyTopics> {
  /** How many workers there are, each with a behavior of its own. The default is 1. */
  readonly workers?: number;
  /** Events of one key go to one worker, in order. An event without a key goes to the worker that holds the fewest. */
  readonly key?: (event: CellEvent<In>) => string | number | bigint | undefined;
  /**
   * How long a worker that has work may go without finishing an event or emitting.
   * @default 30 seconds, plus the cell's own `timeout` if it has one
   */
  readonly timeout?: Duration.Input;
  /** How long a worker may take to load the module and run `init`. The default is 30 seconds. */
  readonly startTimeout?: Duration.Input;
  /** How many events a worker holds at most, in a cell without options for I/O. The default is 256. */
  readonly prefetch?: number;
}

/**
 * A behavior that runs the default export of `module`, an ordinary behavior or factory, in workers. It throws
 * `InvalidOption`. The compiler cannot look into the module, so `In` and `Out` are taken on trust.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import * as Effect from "effect/Effect";
 * import { type Ask, Cells } from "@tidewell/core/cells";
 * import { Workers } from "@tidewell/core/cells/workers";
 *
 * // For a file, say `new URL("./square.ts", import.meta.url)`.
 * const module = "data:text/javascript,export default { process: (event) => event.respond(event.payload ** 2) }";
 *
 * await Effect.runPromise(Effect.scoped(Effect.gen(function* () {
 *   const env = yield* Cells.environment();
 *   const cell = yield* env.startCell("square", Workers.behavior<{ "square?": Ask<number, number> }>(module));
 *   assert.equal(yield* env.request(cell, "square?", 12), 144);
 * })));
 * ```
 */
export function behavior<In = AnyTopics, Out = AnyTopics>(
  module: URL | string,
  options: WorkersOptions<In> = {},
): BehaviorFactory<In, Out> {
  const settings = poolSettings(module, options);
  return () => {
    let pool: Pool;
    const made: Behavior<In, Out> & ModuleBehavior = {
      "~adapter": undefined,
      "~pool": settings,
      init: (context) =>
        Effect.gen(function* () {
          if (!("Deno" in globalThis)) return yield* new NeedsDeno();
          const cell = cellBehind(context)!;
          const own = context as AnyContext; // The module's topics are taken on trust.
          const open = Effect.sync(() => new Pool(cell, own, { ...settings, adapter: made["~adapter"] }));
          pool = yield* Effect.acquireRelease(open, (pool) => Effect.sync(() => pool.kill()));
          yield* pool.start;
        }),
      process: (_event, context) => pool.take(context),
      recover: () => pool.recover(),
      terminate: () => pool.stop,
      details: () => pool.details,
    };
    return markLibraryBehavior(made);
  };
}

function poolSettings<In>(module: URL | string, options: WorkersOptions<In>): PoolSettings {
  if (!URL.canParse(module)) {
    throw new InvalidOption("module", 'a full URL, such as new URL("./work.ts", import.meta.url)', module);
  }
  knownOptions(options, ["workers", "key", "timeout", "startTimeout", "prefetch"]);
  return {
    module: String(module),
    workers: countOption("workers", options.workers, 1, 1, 256),
    // The cell's handle lets in only events of `In`.
    key: optionalFunction("key", options.key) as PoolSettings["key"],
    timeout: options.timeout === undefined ? undefined : timeoutOption("timeout", options.timeout),
    startTimeout: timeoutOption("startTimeout", options.startTimeout),
    prefetch: countOption("prefetch", options.prefetch, 256, 1, 65_536),
  };
}

function timeoutOption(option: string, input: Duration.Input | undefined): number {
  const millis = millisOption(option, input, DEFAULT_TIMEOUT);
  if (millis > 0) return millis;
  throw new InvalidOption(option, "a duration above zero", input);
}
