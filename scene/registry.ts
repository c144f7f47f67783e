import type * as Context from "effect/Context";
import * as Effect from "effect/Effect";
import { choiceOption, countOption, IntrusiveList, knownOptions, type Link, Waiters } from "../loop/internal.ts";
import { InvalidOption } from "../loop/mod.ts";
import { CleanupFailed, RegistryClosed, RegistryFull, SceneEvicted, SceneTimeout } from "./errors.ts";
import { LIMITS, readLimits, type SceneOptions, SceneRuntime } from "./runtime.ts";
import { RunningScene } from "./running_scene.ts";
import type { Scene } from "./scene.ts";

/** The options of a registry. The limits are those of each of its scenes. */
export interface SceneRegistryOptions extends SceneOptions {
  /** The most scenes that can be active at once. The default is 100,000. */
  readonly capacity?: number;
  /** Whether a full registry refuses a new name, which is the default, or ends its least recently used scene. */
  readonly whenFull?: "refuse" | "evict";
}

/** A registry's counts. `made` is `live` plus `ended`, and `ended` includes `timedOut` and `evicted`. */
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

/** Scenes by name. A scene is forgotten as soon as it begins to end, and all end with the registry's scope. */
export interface SceneRegistry {
  /** The number of active scenes. */
  readonly size: number;
  /** The scene of this name, made if there is none. It counts as activity. */
  get(name: string): Effect.Effect<Scene, RegistryFull | RegistryClosed | InvalidOption>;
  /** The scene of this name, if there is one. It counts as activity, and never makes a scene. */
  find(name: string): Effect.Effect<Scene | undefined>;
  /** The counts since the registry was started. */
  readonly snapshot: Effect.Effect<SceneRegistrySnapshot>;
}

/** A scene's place in the order of use. It is apart from the scene, so that printing one scene shows no other. */
interface LruNode extends Link<LruNode> {
  readonly scene: NamedScene;
}

class NamedScene extends RunningScene {
  readonly #registry: Registry;
  readonly #name: string;
  /** Set while it is active, in a registry that evicts. */
  #lruNode: LruNode | undefined;

  constructor(registry: Registry, name: string) {
    super(registry.runtime);
    this.#registry = registry;
    this.#name = name;
    if (!registry.byUse) return;
    this.#lruNode = { scene: this, previous: undefined, next: undefined };
    registry.byUse.add(this.#lruNode);
  }

  override touch(): boolean {
    const isActive = super.touch();
    if (this.#lruNode) {
      this.#registry.byUse?.remove(this.#lruNode);
      this.#registry.byUse?.add(this.#lruNode);
    }
    return isActive;
  }

  protected override vacate(): Array<() => void> {
    if (this.#lruNode) this.#registry.byUse?.remove(this.#lruNode);
    this.#lruNode = undefined;
    this.#registry.forget(this.#name, this.error);
    return super.vacate();
  }

  protected override over(): void {
    this.#registry.over(this.error);
  }
}

/** The implementation of `SceneRegistry`. Its constructor throws `InvalidOption`. */
export class Registry implements SceneRegistry {
  readonly runtime: SceneRuntime;
  readonly byUse: IntrusiveList<LruNode> | undefined;
  readonly #capacity: number;
  readonly #scenes = new Map<string, NamedScene>();
  readonly #counts = { made: 0, ended: 0, timedOut: 0, evicted: 0, refused: 0 };
  readonly #closers = new Waiters<boolean>();
  /** The scenes that are active or finishing. */
  #open = 0;
  #closed = false;
  #closedCleanly = true;

  constructor(options: SceneRegistryOptions, services: Context.Context<never>) {
    knownOptions(options, ["capacity", "whenFull", ...LIMITS]);
    this.#capacity = countOption("capacity", options.capacity, 100_000);
    if (choiceOption("whenFull", options.whenFull, ["refuse", "evict"]) === "evict") this.byUse = new IntrusiveList();
    this.runtime = new SceneRuntime(services, readLimits(options));
  }

  get size(): number {
    return this.#scenes.size;
  }

  /** The active scenes, oldest first. Going through them is no activity. */
  get scenes(): IteratorObject<RunningScene> {
    return this.#scenes.values();
  }

  get snapshot(): Effect.Effect<SceneRegistrySnapshot> {
    return Effect.sync(() => ({ capacity: this.#capacity, live: this.size, ...this.#counts }));
  }

  find(name: string): Effect.Effect<Scene | undefined> {
    return Effect.sync(() => this.#find(name));
  }

  get(name: string): Effect.Effect<Scene, RegistryFull | RegistryClosed | InvalidOption> {
    return Effect.suspend((): Effect.Effect<Scene, RegistryFull | RegistryClosed | InvalidOption> => {
      if (typeof name !== "string") return Effect.fail(new InvalidOption("name", "a string", name));
      if (this.#closed) return Effect.fail(new RegistryClosed());
      const found = this.#find(name);
      if (found) return Effect.succeed(found);
      const full = this.size >= this.#capacity;
      const oldest = full ? this.byUse?.first?.scene : undefined;
      if (full && !oldest) {
        this.#counts.refused++;
        return Effect.fail(new RegistryFull(this.#capacity));
      }
      const scene = new NamedScene(this, name);
      this.#scenes.set(name, scene);
      this.#counts.made++;
      this.#open++;
      // The new scene is in first, since the old one's cleanups run inside this call and may ask for the same name.
      oldest?.end({ error: new SceneEvicted(oldest.id) });
      return Effect.succeed(scene.typed);
    });
  }

  /** Ends all scenes at once, newest first, and waits until they are over. Says whether their cleanups succeeded. */
  get close(): Effect.Effect<boolean> {
    return this.#closers.waitUnless(() => {
      this.#closed = true;
      for (const scene of [...this.#scenes.values()].reverse()) scene.end();
      return this.#open === 0 ? Effect.succeed(this.#closedCleanly) : undefined;
    });
  }

  forget(name: string, error: unknown): void {
    this.#scenes.delete(name);
    this.#counts.ended++;
    if (error instanceof SceneTimeout) this.#counts.timedOut++;
    if (error instanceof SceneEvicted) this.#counts.evicted++;
  }

  over(error: unknown): void {
    if (this.#closed && error instanceof CleanupFailed) this.#closedCleanly = false;
    this.#open--;
    if (this.#open > 0) return;
    this.runtime.releaseTimers();
    this.#closers.release(Effect.succeed(this.#closedCleanly));
  }

  #find(name: string): Scene | undefined {
    const scene = this.#scenes.get(name);
    if (scene === undefined) return undefined;
    // The cleanups of a scene that expires here run inside `touch`, and may ask for the same name.
    return scene.touch() ? scene.typed : this.#find(name);
  }
}
