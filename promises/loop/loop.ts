import * as Core from "../../loop/mod.ts";
import { callbackAsCaller } from "../base/caller.ts";
import type { Plain, RecoverOptions } from "../base/plain.ts";
import type { Observable, OtherMembers } from "./observable.ts";
import { startPart } from "./parts.ts";
import { coreWork, type LoopContext } from "./work.ts";

/** One piece of background work. */
export interface Loop extends Observable, OtherMembers<Core.Loop> {}

/** The options of a loop. */
export interface LoopOptions extends Plain<Omit<Core.LoopOptions, "recover" | "finalizer">> {
  /**
   * What to do after a failure. Options set a growing pause before the next run. A function returns the history to
   * keep, or throws to end the loop with that error. Without `recover` the first failure ends the loop.
   */
  readonly recover?: RecoverOptions | ((recoverings: Core.Recoverings) => unknown);
  /** Runs once at the end, with the loop's error. Return another error to replace it, or `null` to clear it. */
  readonly finalizer?: (error: Error | undefined) => unknown;
}

/** The options of a loop or a sentinel, with their callbacks run as callers. */
export function coreLoopOptions<Options extends object>(
  options: Options | undefined,
): Record<never, never> | undefined {
  if (typeof options !== "object" || options === null) return options;
  const { recover, finalizer }: LoopOptions = options;
  return { ...options, recover: callbackAsCaller(recover), finalizer: callbackAsCaller(finalizer) };
}

/** Starts loops. */
export interface LoopModule {
  /**
   * Starts work in the background. A stop aborts the work's `signal`, and gives it `stopTimeout` to return.
   *
   * ```ts
   * import { setTimeout as sleep } from "node:timers/promises";
   * import { Loop } from "@tidewell/core/promises";
   *
   * await using loop = await Loop.start(async ({ signal }) => {
   *   while (!signal.aborted) await sleep(1000, undefined, { signal });
   * }, { name: "poll", recover: { delay: "100 millis", maxDelay: "10 seconds" } });
   * ```
   *
   * @throws {InvalidOption} If the work or an option is refused.
   */
  start(work: (context: LoopContext) => unknown, options?: LoopOptions): Promise<Loop>;
}

/** Supervised background work. */
export const Loop: LoopModule = {
  start: (work, options) => startPart(Core.Loop.start(coreWork(work), coreLoopOptions(options))),
};
