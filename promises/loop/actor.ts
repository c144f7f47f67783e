import * as Core from "../../loop/mod.ts";
import { call, withoutSignal } from "../base/call.ts";
import type { Plain } from "../base/plain.ts";
import { coreOf } from "../base/view.ts";
import type { CallOptions } from "./call_options.ts";
import { coreLoopOptions, type LoopOptions } from "./loop.ts";
import { type Observable, ObservableView, type OtherMembers } from "./observable.ts";
import { startPart } from "./parts.ts";
import { coreWork, type TaskContext } from "./work.ts";

/** Owns a state, and runs actions on it one at a time, in order. A clean stop first runs those that are queued. */
export interface Actor<State> extends Observable, OtherMembers<Core.Actor<State>, "do" | "doAsync"> {
  /** Runs an action, and returns its result. The timeout covers the whole wait. A throw is a `LoopPanicked`. */
  do<A>(action: (state: State, context: TaskContext) => A, options?: CallOptions): Promise<Awaited<A>>;
  /** Queues an action, whose failure is logged. It waits only for room in the queue. */
  doAsync(action: (state: State, context: TaskContext) => unknown, options?: CallOptions): Promise<void>;
}

/** The options of an actor: those of a loop, where `recover` sees what actions throw, and those of its queue. */
export interface ActorOptions
  extends Omit<LoopOptions, "awaitReady">, Plain<Omit<Core.ActorOptions, keyof LoopOptions>> {}

/** The view of an actor. */
export class ActorView extends ObservableView<Core.Actor<unknown>> {
  do(action: unknown, options?: CallOptions): Promise<unknown> {
    return call(coreOf(this).do(coreWork(action), withoutSignal(options)), options?.signal);
  }

  doAsync(action: unknown, options?: CallOptions): Promise<void> {
    return call(coreOf(this).doAsync(coreWork(action), withoutSignal(options)), options?.signal);
  }
}

/** Starts actors. */
export interface ActorModule {
  /**
   * Starts an actor. An action that throws ends it, unless there is `recover`.
   *
   * ```ts
   * import assert from "node:assert/strict";
   * import { Actor } from "@tidewell/core/promises";
   *
   * await using counter = await Actor.start({ count: 0 });
   * await counter.doAsync((state) => state.count++);
   * assert.equal(await counter.do((state) => state.count), 1);
   * ```
   *
   * @throws {InvalidOption} If an option is refused.
   */
  start<State>(state: State, options?: ActorOptions): Promise<Actor<State>>;
}

/** State with one owner. */
export const Actor: ActorModule = {
  start: (state, options) => startPart(Core.Actor.start(state, coreLoopOptions(options))),
};
