import {
  effectFormOf,
  flagOption,
  knownOptions,
  Lifecycle,
  optionalFunction,
  periodOption,
  RunningSentinel,
} from "../../loop/internal.ts";
import { InvalidOption } from "../../loop/mod.ts";
import { Registry } from "../../scene/internal.ts";
import { type Driver, storeOption } from "../../store/internal.ts";
import type { Authorize } from "./access/guard.ts";
import type { InspectorOptions } from "./options.ts";
import { Token } from "./access/token.ts";

/** An inspector's options, read and checked. */
export interface Settings {
  readonly root: RunningSentinel;
  readonly parts: ReadonlyArray<Lifecycle>;
  readonly registries: ReadonlyArray<readonly [string, Registry]>;
  readonly stores: ReadonlyArray<Driver>;
  readonly token: Token | undefined;
  readonly authorize: Authorize | undefined;
  readonly actions: Authorize | boolean;
  readonly payloads: boolean;
  readonly sceneValues: boolean;
  readonly interval: number;
  readonly stuckAfter: number;
}

/** It throws `InvalidOption`. */
export function readSettings(given: unknown, options: InspectorOptions<unknown, unknown>): Settings {
  const root = effectFormOf(given);
  if (!(root instanceof RunningSentinel)) throw new InvalidOption("root", "a sentinel that has been started", root);
  knownOptions(options, [
    "parts",
    "registries",
    "stores",
    "token",
    "authorize",
    "actions",
    "payloads",
    "sceneValues",
    "interval",
    "stuckAfter",
  ]);
  const { registries = {}, stores = [], actions = false } = options;
  const parts = Array.isArray(options.parts) ? options.parts.map(effectFormOf) : options.parts ?? [];
  if (!Array.isArray(parts) || !parts.every((part) => part instanceof Lifecycle)) {
    throw new InvalidOption("parts", "a list of observables that have been started", parts);
  }
  if (typeof registries !== "object" || registries === null || Symbol.iterator in registries) {
    throw new InvalidOption("registries", "an object with scene registries by name", registries);
  }
  if (!Array.isArray(stores)) throw new InvalidOption("stores", "a list of stores", stores);
  if (typeof actions !== "boolean" && typeof actions !== "function") {
    throw new InvalidOption("actions", "true, false or a function that decides on each request", actions);
  }
  return {
    root,
    parts,
    registries: Object.entries(registries).map(([name, either]) => {
      const registry = effectFormOf(either);
      if (registry instanceof Registry) return [name, registry];
      throw new InvalidOption(`registries.${name}`, "a scene registry", registry);
    }),
    stores: stores.map((store) => storeOption("stores", store)),
    token: options.authorize && options.token === undefined ? undefined : new Token(options.token),
    // The services of these two were checked where the router was given.
    authorize: optionalFunction("authorize", options.authorize) as Authorize | undefined,
    actions: actions as Authorize | boolean,
    payloads: flagOption("payloads", options.payloads),
    sceneValues: flagOption("sceneValues", options.sceneValues),
    interval: periodOption("interval", options.interval, 1000),
    stuckAfter: periodOption("stuckAfter", options.stuckAfter, 5000),
  };
}
