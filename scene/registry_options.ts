import { Effect } from "../loop/effect.ts";
import {
  choiceOption,
  countOption,
  knownOptions,
  nameOption,
  optionalFunction,
  runWork,
  storedName,
  warnIfUnrun,
} from "../loop/internal.ts";
import type { Name, Store } from "../loop/mod.ts";
import { LIMITS, type Limits, readLimits, type SceneOptions } from "./runtime.ts";

/** The options of a registry. The limits are those of each of its scenes. */
export interface SceneRegistryOptions extends SceneOptions {
  /** The most scenes that can be active at once. The default is 100,000. */
  readonly capacity?: number;
  /** Whether a full registry refuses a new name, which is the default, or ends its least recently used scene. */
  readonly whenFull?: "refuse" | "evict";
  /** Keeps the scenes in a database, where they outlive the process and are shared with others. It needs `name`. */
  readonly store?: Store;
  /** The name that the scenes are stored under. Registries with the same store and name have the same scenes. */
  readonly name?: Name;
  /** Hears of each scene's end, and has `cleanupTimeout` for it. With a `store`, it is called until it has succeeded. */
  readonly onEnd?: (scene: EndedScene) => unknown;
}

/** What a registry's `onEnd` is told. */
export interface EndedScene {
  /** The scene's id. It is the same if `onEnd` hears of a scene twice. */
  readonly id: string;
  /** The props that it had at its end. */
  readonly props: ReadonlyMap<string, unknown>;
  /** The error that it ended with, or `undefined` after a `stop`. */
  readonly error: unknown;
}

export type OnEnd = (scene: EndedScene) => unknown;

/** The options of a registry, read and checked. */
export interface RegistrySettings {
  readonly name: string;
  readonly limits: Limits;
  readonly capacity: number;
  readonly evicts: boolean;
  readonly onEnd: OnEnd | undefined;
}

/** Reads all options but `store`. It throws `InvalidOption`. */
export function registrySettings(options: SceneRegistryOptions): RegistrySettings {
  knownOptions(options, ["capacity", "whenFull", ...LIMITS, "store", "name", "onEnd"]);
  return {
    name: options.store === undefined ? nameOption("name", options.name, "registry") : storedName(options.name),
    capacity: countOption("capacity", options.capacity, 100_000),
    evicts: choiceOption("whenFull", options.whenFull, ["refuse", "evict"]) === "evict",
    limits: readLimits(options),
    onEnd: optionalFunction("onEnd", options.onEnd),
  };
}

/** The work of one call of `onEnd`. */
export function callOnEnd(onEnd: OnEnd, scene: EndedScene): Effect.Effect<void, unknown, unknown> {
  return Effect.flatMap(runWork(() => onEnd(scene)), (result) => {
    return Effect.withFiber(({ context }) => Effect.succeed(warnIfUnrun(context, "A registry's onEnd", result)));
  });
}
