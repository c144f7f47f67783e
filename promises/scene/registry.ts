import { Effect, type Scope } from "../../loop/effect.ts";
import type * as Core from "../../scene/mod.ts";
import { call, close } from "../base/call.ts";
import { callbackAsCaller } from "../base/caller.ts";
import type { Plain, Promised } from "../base/plain.ts";
import { coreOf, forward, typed, View, viewOf } from "../base/view.ts";
import type { Scene } from "./scene.ts";
import { sceneOf } from "./scene_view.ts";

/** The options of a registry. The limits are those of each of its scenes. */
export interface SceneRegistryOptions extends Plain<Core.SceneRegistryOptions> {}

/** Scenes by name. A scene is forgotten as soon as it begins to end. Disposing of the registry ends them all. */
export interface SceneRegistry extends AsyncDisposable, Promised<Omit<Core.SceneRegistry, "get" | "find">> {
  /** Returns the scene of this name, which it makes if there is none. It counts as activity. */
  get(name: string): Promise<Scene>;
  /** Returns the scene of this name, if there is one. It counts as activity, and never makes a scene. */
  find(name: string): Promise<Scene | undefined>;
}

class RegistryView extends View<Core.SceneRegistry> {
  readonly #scope: Scope.Closeable | undefined;

  constructor(core: Core.SceneRegistry, scope: Scope.Closeable | undefined) {
    super(core);
    this.#scope = scope;
  }

  get(name: string): Promise<Scene | undefined> {
    return call(Effect.map(coreOf(this).get(name), sceneOf));
  }

  find(name: string): Promise<Scene | undefined> {
    return call(Effect.map(coreOf(this).find(name), sceneOf));
  }

  /** A registry from Effect code has no scope here, and ends with its own. */
  async [Symbol.asyncDispose](): Promise<void> {
    if (this.#scope) await close(this.#scope);
  }
}

forward(RegistryView, ["size", "snapshot"]);

/** The Promise form of a registry. */
export function registryOf(registry: Core.SceneRegistry, scope?: Scope.Closeable): SceneRegistry {
  return typed(viewOf(registry, () => new RegistryView(registry, scope)));
}

/** The options of a registry in the core's form. */
export function coreRegistryOptions(options: SceneRegistryOptions | undefined): Core.SceneRegistryOptions | undefined {
  return options?.onEnd === undefined ? options : { ...options, onEnd: callbackAsCaller(options.onEnd) };
}
