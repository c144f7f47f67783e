import { Effect } from "../loop/effect.ts";
import type { InvalidOption } from "../loop/mod.ts";
import type { BaseScene } from "./base_scene.ts";
import { type RegistryClosed, type RegistryFull, SceneEvicted, SceneTimeout } from "./errors.ts";
import type { RegistrySettings } from "./registry_options.ts";
import type { Scene } from "./scene.ts";

/**
 * A registry's counts. `made` is `live` plus `ended`, and `ended` includes `timedOut` and `evicted`. With a `store`, `live`
 * counts the scenes of all processes, and the rest count what this one has done.
 */
export interface SceneRegistrySnapshot {
  /** The most scenes that it holds. */
  readonly capacity: number;
  /** Those that are active now. */
  readonly live: number;
  /** All that it has made. */
  readonly made: number;
  /** Those that have ended, for whatever reason. */
  readonly ended: number;
  /** Those that a time limit ended. */
  readonly timedOut: number;
  /** Those that were ended to make room. */
  readonly evicted: number;
  /** How often it was too full for a new name. */
  readonly refused: number;
}

/**
 * Scenes by name. A scene is forgotten as soon as it begins to end. Those in memory end with the registry's scope, and
 * those in a store stay there.
 */
export interface SceneRegistry {
  /** The number of active scenes. With a `store`, it is the number that this process saw last. */
  readonly size: number;
  /** The scene of this name, made if there is none. It counts as activity. */
  get(name: string): Effect.Effect<Scene, RegistryFull | RegistryClosed | InvalidOption>;
  /** The scene of this name, if there is one. It counts as activity, and never makes a scene. */
  find(name: string): Effect.Effect<Scene | undefined>;
  /** The counts since the registry was started. */
  readonly snapshot: Effect.Effect<SceneRegistrySnapshot>;
}

/** What registries in memory and in a store have in common. */
export abstract class Registry implements SceneRegistry {
  protected readonly counts: Record<Exclude<keyof SceneRegistrySnapshot, "capacity" | "live">, number> = {
    made: 0,
    ended: 0,
    timedOut: 0,
    evicted: 0,
    refused: 0,
  };

  constructor(readonly settings: RegistrySettings) {}

  abstract get size(): number;
  abstract get(name: string): Effect.Effect<Scene, RegistryFull | RegistryClosed | InvalidOption>;
  abstract find(name: string): Effect.Effect<Scene | undefined>;

  /** The active scenes that this process has in memory. Going through them is no activity. */
  abstract get scenes(): Iterable<BaseScene>;

  /** Takes no more calls, and waits until its scenes are over. Says whether their cleanups succeeded. */
  abstract get close(): Effect.Effect<boolean>;

  get snapshot(): Effect.Effect<SceneRegistrySnapshot> {
    return Effect.sync(() => ({ capacity: this.settings.capacity, live: this.size, ...this.counts }));
  }

  protected countEnd(error: unknown): void {
    this.counts.ended++;
    if (error instanceof SceneTimeout) this.counts.timedOut++;
    if (error instanceof SceneEvicted) this.counts.evicted++;
  }
}
