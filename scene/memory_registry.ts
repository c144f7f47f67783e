import { type Context, Effect } from "../loop/effect.ts";
import { IntrusiveList, type Link, Waiters } from "../loop/internal.ts";
import { InvalidOption } from "../loop/mod.ts";
import { CleanupFailed, RegistryClosed, RegistryFull, SceneEvicted } from "./errors.ts";
import { Registry } from "./registry.ts";
import { callOnEnd, type RegistrySettings } from "./registry_options.ts";
import { RunningScene } from "./running_scene.ts";
import { SceneRuntime } from "./runtime.ts";
import type { Scene } from "./scene.ts";
import { typed } from "./typed.ts";

/** A scene's place in the order of use. It is apart from the scene, so that printing one scene shows no other. */
interface LruNode extends Link<LruNode> {
  readonly scene: NamedScene;
}

class NamedScene extends RunningScene {
  readonly #registry: MemoryRegistry;
  readonly #name: string;
  /** Set while it is active, in a registry that evicts. */
  #lruNode: LruNode | undefined;

  constructor(registry: MemoryRegistry, name: string) {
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
    const { onEnd } = this.#registry.settings;
    if (!onEnd) return super.vacate();
    const effect = callOnEnd(onEnd, { id: this.id, props: new Map(this.values), error: this.error });
    // It runs first, while what the props hold is still open.
    return [...super.vacate(), () => this.startOnEnd(effect)];
  }

  protected override over(): void {
    this.#registry.over(this.error);
  }
}

/** A registry whose scenes are in memory. */
export class MemoryRegistry extends Registry {
  readonly runtime: SceneRuntime;
  readonly byUse: IntrusiveList<LruNode> | undefined;
  readonly #scenes = new Map<string, NamedScene>();
  readonly #closers = new Waiters<boolean>();
  /** The scenes that are active or finishing. */
  #open = 0;
  #closed = false;
  #closedCleanly = true;

  constructor(settings: RegistrySettings, services: Context.Context<never>) {
    super(settings);
    if (settings.evicts) this.byUse = new IntrusiveList();
    this.runtime = new SceneRuntime(services, settings.limits);
  }

  get size(): number {
    return this.#scenes.size;
  }

  /** The active scenes, oldest first. */
  get scenes(): Iterable<RunningScene> {
    return this.#scenes.values();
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
      const full = this.size >= this.settings.capacity;
      const oldest = full ? this.byUse?.first?.scene : undefined;
      if (full && !oldest) {
        this.counts.refused++;
        return Effect.fail(new RegistryFull(this.settings.capacity));
      }
      const scene = new NamedScene(this, name);
      this.#scenes.set(name, scene);
      this.counts.made++;
      this.#open++;
      // The new scene is in first, since the old one's cleanups run inside this call and may ask for the same name.
      oldest?.end({ error: new SceneEvicted(oldest.id) });
      return Effect.succeed(typed(scene));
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
    this.countEnd(error);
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
    return scene.touch() ? typed(scene) : this.#find(name);
  }
}
