import {
  flagOption,
  knownOptions,
  Lifecycle,
  optionalFunction,
  periodOption,
  RunningSentinel,
} from "../../loop/internal.ts";
import { InvalidOption } from "../../loop/mod.ts";
import { Registry } from "../../scene/internal.ts";
import type { Authorize } from "./guard.ts";
import type { InspectorOptions } from "./inspector.ts";

/** An inspector's options, read and checked. */
export interface Settings {
  readonly root: RunningSentinel;
  readonly parts: ReadonlyArray<Lifecycle>;
  readonly registries: ReadonlyArray<readonly [string, Registry]>;
  readonly authorize: Authorize | undefined;
  readonly payloads: boolean;
  readonly sceneValues: boolean;
  readonly interval: number;
}

/** It throws `InvalidOption`. */
export function readSettings(root: unknown, options: InspectorOptions<unknown>): Settings {
  if (!(root instanceof RunningSentinel)) throw new InvalidOption("root", "a sentinel that has been started", root);
  knownOptions(options, ["parts", "registries", "authorize", "payloads", "sceneValues", "interval"]);
  const { parts = [], registries = {} } = options;
  if (!Array.isArray(parts) || !parts.every((part) => part instanceof Lifecycle)) {
    throw new InvalidOption("parts", "a list of observables that have been started", parts);
  }
  if (typeof registries !== "object" || registries === null || Symbol.iterator in registries) {
    throw new InvalidOption("registries", "an object with scene registries by name", registries);
  }
  return {
    root,
    parts: [...parts],
    registries: Object.entries(registries).map(([name, registry]) => {
      if (registry instanceof Registry) return [name, registry];
      throw new InvalidOption(`registries.${name}`, "a scene registry", registry);
    }),
    // Its services were checked where the router was given.
    authorize: optionalFunction("authorize", options.authorize) as Authorize | undefined,
    payloads: flagOption("payloads", options.payloads),
    sceneValues: flagOption("sceneValues", options.sceneValues),
    interval: periodOption("interval", options.interval, 1000),
  };
}
