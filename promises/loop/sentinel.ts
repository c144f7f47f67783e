import * as Core from "../../loop/mod.ts";
import { callAs, ContextCaller } from "../base/caller.ts";
import type { Awaitable, Plain, RecoverOptions } from "../base/plain.ts";
import { coreLoopOptions, type Loop, type LoopOptions } from "./loop.ts";
import type { Observable, OtherMembers } from "./observable.ts";
import { partOf, startPart } from "./parts.ts";
import type { LoopContext } from "./work.ts";

/** Watches observables, restarts them as its policy says, and stops them in reverse order of arrival. */
export interface Sentinel extends Observable, OtherMembers<Core.Sentinel, "children" | "observe" | "forget" | "spawn"> {
  /** The children, in order of arrival. */
  readonly children: ReadonlyArray<Observable>;
  /**
   * Takes charge of a thing, or of what a Promise gives, and returns it. A part of Tidewell's is supervised. Any other
   * disposable, such as a database pool, is released when the sentinel ends for good. All end in reverse order of arrival.
   *
   * @throws {InvalidOption} If the thing is not disposable.
   * @throws {SentinelStopped} If the sentinel is stopping. The thing has been stopped or released by then.
   */
  own<Thing extends AsyncDisposable | Disposable>(thing: Awaitable<Thing>): Promise<Thing>;
  /**
   * Watches these, or none if one is refused. One that has failed already counts as failing now. A sentinel that is
   * stopping refuses them and stops them.
   */
  observe(...observables: ReadonlyArray<Observable>): Promise<void>;
  /** Lets these go on unwatched, until they are stopped or disposed of. */
  forget(...observables: ReadonlyArray<Observable>): Promise<void>;
  /**
   * Starts a loop that the sentinel owns, and returns it once it is ready. If the loop fails before that, `spawn` rejects
   * with its error and the sentinel does not keep it.
   */
  spawn(id: Core.Name | number, work: (context: LoopContext) => unknown, options?: SpawnOptions): Promise<Loop>;
}

/** The options of a spawned child: those of a loop, whose name is the id by default, and when to restart it. */
export interface SpawnOptions extends LoopOptions, Plain<Omit<Core.SpawnOptions, keyof LoopOptions>> {}

/** The options of a sentinel. */
export interface SentinelOptions extends Plain<Omit<Core.SentinelOptions, "handler" | "recover">> {
  /**
   * Decides on each failure, one at a time, in place of `recover`, `strategy` and `intensity`. It may restart children,
   * and return the child's history to keep. If it throws, the sentinel ends with `HandlingFailed`.
   */
  readonly handler?: (sentinel: Sentinel, child: Observable, recoverings: Core.Recoverings) => unknown;
  /** Each child's backoff, in either form that a loop takes. With it there is no default intensity. */
  readonly recover?: RecoverOptions | ((recoverings: Core.Recoverings) => unknown);
}

/** The options of a sentinel in the core's form. */
export function coreSentinelOptions(options: SentinelOptions | undefined): Core.SentinelOptions | undefined {
  const handler = options?.handler;
  if (typeof handler !== "function") return coreLoopOptions(options);
  return {
    ...coreLoopOptions(options),
    handler: (sentinel, child, recoverings, context) =>
      callAs(new ContextCaller(context), () => handler(partOf(sentinel), partOf(child), recoverings)),
  };
}

/** Starts sentinels. */
export interface SentinelModule {
  /**
   * Starts a sentinel. When it ends, it takes its children along.
   *
   * ```ts
   * import { Jobs, Sentinel } from "@tidewell/core/promises";
   *
   * await using root = await Sentinel.start({ name: "shop", recover: { maxDelay: "10 seconds" } });
   * await root.own(Jobs.start({ name: "mail" }));
   * await root.spawn("poll", ({ shallStop }) => shallStop());
   * console.log(await root.snapshot());
   * ```
   *
   * @throws {InvalidOption} If an option is refused.
   */
  start(options?: SentinelOptions): Promise<Sentinel>;
}

/** Supervision trees. */
export const Sentinel: SentinelModule = {
  start: (options) => startPart(Core.Sentinel.start(coreSentinelOptions(options))),
};
