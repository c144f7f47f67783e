// What the built-in behaviors offer a store and a scheduler, beyond `Behavior`. The package does not export it.
//
// A store calls `restore` on a fresh instance if it has a row, then `init`, then `process` and the alarm hook, and
// `save` between any two of those. It may drop the instance at any such moment, without `terminate`.
import type { Context, Exit } from "../../loop/effect.ts";
import type { Run } from "../../loop/mod.ts";
import type { CellEvent } from "./event.ts";

/** A built-in behavior with state. One without state has none of these members. */
export interface BuiltInBehavior<Context> {
  /** Returns plain data with a version, or `undefined` if nothing is worth keeping. Encode it before the next call. */
  save(): unknown;
  /** Takes what `save` returned. After it, `init` emits nothing and leaves an alarm that the store has kept as it is. */
  restore(saved: unknown): void;
  /**
   * Runs when the alarm is due, and returns Work. The alarm counts as cleared before the call. Call it after the events
   * that were accepted before the alarm's time, or before it was set if that was later.
   */
  "~onAlarm"(context: Context): unknown;
  /** Emits a part of what it holds early, since its state has grown too large. Returns whether it could. */
  "~shed"?(context: Context): boolean;
}

/** The context of a store. A built-in behavior that gets one never waits for room, and sets no timer of its own. */
export interface AlarmContext {
  /** Replaces the instance's one alarm. `time` is in milliseconds on the `Clock`, and `undefined` clears it. */
  setAlarm(time: number | undefined): void;
}

/** How `Behaviors.keyed` was set up. The functions return Work. */
export interface KeyedSpec {
  /**
   * Returns an event's key as a string, also for a question such as `counters?`, or `undefined` for `reset!` and
   * `processed?`, which concern all keys. It throws or fails with `InvalidOption` if the event has no key.
   */
  keyOf(event: CellEvent): unknown;
  /** The text of the user's function for the key. */
  readonly keySource: string;
  /** Whether an event only asks, and so must not keep an instance alive or leave a new one behind. */
  isQuestion(event: CellEvent): boolean;
  /** The user's factory. Its Work gives a behavior, or a function whose Work gives one. */
  make(key: string): unknown;
  /** After how many milliseconds without an event an instance ends, unless it waits for an alarm. */
  readonly idle: number;
  readonly maxKeys: number;
  /** Whether each payload that an instance emits goes out as `{ key, value }`. `sendEvent` is left as it is. */
  readonly withKey: boolean;
}

/** The behavior that `Behaviors.keyed` makes. */
export interface KeyedBehavior {
  readonly "~keyed": KeyedSpec;
  /** For a cell without a store: what a key's instance would save, and the end of that instance, as Work. */
  "~stateOf"(key: string): unknown;
  "~purge"(key: string): unknown;
}

/** Returns the setup of a behavior that `Behaviors.keyed` made, or `undefined` for any other. */
export function keyedSpecOf(behavior: object): KeyedSpec | undefined {
  return (behavior as Partial<KeyedBehavior>)["~keyed"]; // Reading the marker is the check.
}

/** How `Behaviors.workflow` was set up, in either entry. */
export interface WorkflowSpec {
  readonly version: number;
  /** Begins the body. It reports even a throw through `host`. */
  start(event: CellEvent, host: BodyHost): void;
}

/** What the engine offers one pass through a workflow's body. */
export interface BodyHost {
  readonly cell: string;
  readonly version: number;
  readonly services: Context.Context<never>;
  /**
   * Takes a call of the body's context with its arguments. It throws if they are wrong, and returns the function that
   * takes the call back.
   */
  open(
    kind: "step" | "call" | "sleep" | "wait",
    name: string,
    parts: ReadonlyArray<unknown>,
    waiter: Waiter,
  ): () => void;
  end(exit: Exit.Exit<unknown, unknown>): void;
}

/** The body's side of such a call. */
export interface Waiter {
  settle(exit: Exit.Exit<unknown, unknown>): void;
  /** `lost` is for one that only races have waited for, which are over. */
  readonly interest: "none" | "awaited" | "lost";
  /** The waiter calls this when one that was `lost` may be awaited again. */
  onInterest?: () => void;
  /** Calls the user's function for a step or its undo, and returns Work. `run` is that of its attempt. */
  perform(work: () => unknown, attempt: { readonly run: Run }): unknown;
}

/** Returns the setup of a behavior that `Behaviors.workflow` made, or `undefined` for any other. */
export function workflowSpecOf(behavior: object): WorkflowSpec | undefined {
  return (behavior as { "~workflow"?: WorkflowSpec })["~workflow"]; // Reading the marker is the check.
}

/** Whether a behavior is a built-in one with state. */
export function isBuiltIn<Context>(behavior: object): behavior is BuiltInBehavior<Context> {
  return "~onAlarm" in behavior;
}

/** Whether a context keeps the alarm itself, as a store's does. */
export function keepsAlarm(context: object): context is AlarmContext {
  return (context as Partial<AlarmContext>).setAlarm !== undefined; // Reading the method is the check.
}

interface Marked {
  readonly process: unknown;
  "~library"?: unknown;
}

/** Marks a behavior as made by this package. The mark lapses in a copy whose `process` a user has replaced. */
export function markLibraryBehavior<Behavior extends Marked>(behavior: Behavior): Behavior {
  behavior["~library"] = behavior.process;
  return behavior;
}

/** Whether this package made a behavior, which then expects the Effect form of the context. */
export function isLibraryBehavior(behavior: object): boolean {
  const marked = behavior as Marked; // Reading the mark is the check.
  return marked["~library"] !== undefined && marked["~library"] === marked.process;
}

/** A behavior that runs a user's module in workers. */
export interface ModuleBehavior {
  /** The URL of a module in `behaviorAdapters`, if the default export is not in the core's form. Set it before `init`. */
  "~adapter": string | undefined;
  readonly "~pool": PoolSpec;
}

/** What the options for I/O must know of a behavior in workers. */
export interface PoolSpec {
  readonly workers: number;
  readonly key: ((event: CellEvent) => unknown) | undefined;
}

/** Returns the spec of a behavior that runs in workers. */
export function poolSpecOf(behavior: object): PoolSpec | undefined {
  return (behavior as Partial<ModuleBehavior>)["~pool"]; // Only `Workers.behavior` has this field.
}

/** The functions that turn a default export into the core's form. Each module adds its own, under its URL, as it loads. */
export const behaviorAdapters: Map<string, (source: unknown) => unknown> = new Map();
