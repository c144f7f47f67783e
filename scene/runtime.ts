import type { Context, Duration } from "../loop/effect.ts";
import { countOption, FailureLog, maySleepInBackground, millisOption, Timers } from "../loop/internal.ts";
import { InvalidOption } from "../loop/mod.ts";

/** The limits of a scene. */
export interface SceneOptions {
  /** Ends the scene when it has not been used for this long. Zero, the default, means no limit. */
  readonly inactivity?: Duration.Input;
  /** Ends the scene this long after its start. Zero, the default, means no limit. */
  readonly absolute?: Duration.Input;
  /** How long each cleanup may take, and how long forked work has to end. The default is 5 seconds. */
  readonly cleanupTimeout?: Duration.Input;
  /** The most props that it holds, and the most flags that are up. The default is 1,000,000. */
  readonly maxKeys?: number;
}

/** The limits, with times in milliseconds and `Infinity` for none. */
export type Limits = { readonly [Limit in keyof SceneOptions]-?: number };

export const LIMITS: ReadonlyArray<string> = ["inactivity", "absolute", "cleanupTimeout", "maxKeys"];
export const DEFAULT_LIMITS: Limits = { inactivity: Infinity, absolute: Infinity, cleanupTimeout: 5000, maxKeys: 1e6 };

/** Reads the limits. It throws `InvalidOption`. */
export function readLimits(options: SceneOptions): Limits {
  const cleanupTimeout = millisOption("cleanupTimeout", options.cleanupTimeout, DEFAULT_LIMITS.cleanupTimeout);
  if (cleanupTimeout === 0) throw new InvalidOption("cleanupTimeout", "a duration above zero", options.cleanupTimeout);
  return {
    inactivity: millisOption("inactivity", options.inactivity, 0) || Infinity,
    absolute: millisOption("absolute", options.absolute, 0) || Infinity,
    cleanupTimeout,
    maxKeys: countOption("maxKeys", options.maxKeys, DEFAULT_LIMITS.maxKeys),
  };
}

/** What a scene runs on. The scenes of a registry share one runtime, and any other scene has its own. */
export class SceneRuntime {
  #timers: Timers | undefined;
  #limitTimers: Timers | undefined;
  #log: FailureLog | undefined;

  constructor(readonly services: Context.Context<never>, readonly limits: Limits) {}

  get timers(): Timers {
    this.#timers ??= new Timers(this.services);
    return this.#timers;
  }

  /** The timers for `inactivity` and `absolute`. Under `open`, a scene that only waits to expire holds no process. */
  get limitTimers(): Timers {
    this.#limitTimers ??= maySleepInBackground(this.services) ? new Timers(this.services, true) : this.timers;
    return this.#limitTimers;
  }

  get log(): FailureLog {
    this.#log ??= new FailureLog(this.services);
    return this.#log;
  }

  /** Lets go of the real timer, once no scene is left. */
  releaseTimers(): void {
    this.#timers?.clear();
    this.#limitTimers?.clear();
  }
}
