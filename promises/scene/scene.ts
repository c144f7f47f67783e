import * as Core from "../../scene/mod.ts";
import { start } from "../base/call.ts";
import type { Awaitable, Duration, Plain, Promised, WaitOptions } from "../base/plain.ts";
import type { Name } from "../../loop/mod.ts";
import { coreRegistryOptions, registryOf, type SceneRegistry, type SceneRegistryOptions } from "./registry.ts";
import { sceneOf } from "./scene_view.ts";

/** A typed key or a plain string. */
type AnyKey = string | { readonly name: string };

/** The type of the value under the key `K`. A plain string says nothing about it. */
type ValueOf<K> = K extends Core.SceneKey<infer A> ? A : unknown;

/** The limits of a scene. */
export interface SceneOptions extends Plain<Core.SceneOptions> {}

/**
 * The state that the tasks of one request, session or job have in common. After its end, every call rejects with its
 * error, or with `SceneEnded` if it had none. Disposing of it stops it, and logs a failed cleanup instead of throwing.
 */
export interface Scene extends AsyncDisposable, Promised<Omit<Core.Scene, keyof Written>>, Written {}

interface Written {
  /**
   * Stores a value under a free key. `cleanup` runs once, at `dispose` or at the end, with the key's name and its latest
   * value. `flag` raises the key's flag in the same step. If the call rejects, the cleanup does not run.
   */
  store<K extends AnyKey, V extends ValueOf<K>>(
    key: K,
    value: V,
    options?: WaitOptions & {
      readonly cleanup?: (key: string, value: K extends string ? V : ValueOf<K>) => unknown;
      readonly flag?: boolean;
    },
  ): Promise<void>;
  /** Returns the value under a key, or rejects with `PropNotFound`. It does not wait for a change that is under way. */
  fetch<K extends AnyKey>(key: K): Promise<ValueOf<K>>;
  /** Removes a prop, waits for its cleanup, and returns the value. Its flag stays as it is. */
  dispose<K extends AnyKey>(key: K, options?: WaitOptions): Promise<ValueOf<K>>;
  /**
   * Reads and writes a prop as one step, and returns the new value. Other writers of the key wait meanwhile. A change
   * that throws leaves the prop as it was. If the key is missing, `change` gets `initial`.
   */
  update<K extends AnyKey>(
    key: K,
    change: (value: ValueOf<K>) => Awaitable<ValueOf<K>>,
    options?: WaitOptions & { readonly initial?: ValueOf<K> },
  ): Promise<ValueOf<K>>;
  /** Calls `open` if the key is free, and stores the disposable that it returns. Disposing of it is the prop's cleanup. */
  acquire<K extends AnyKey, A extends ValueOf<K> & (AsyncDisposable | Disposable)>(
    key: K,
    open: () => Awaitable<A>,
    options?: WaitOptions & { readonly flag?: boolean },
  ): Promise<A>;
  /** Waits for the sole right to write a prop, which lasts until it is released or for `duration` (10 seconds). */
  lease<K extends AnyKey>(key: K, options?: WaitOptions & { readonly duration?: Duration }): Promise<Lease<ValueOf<K>>>;
  /** Starts work that ends with the scene, before the cleanups run. If it fails, that is logged and the scene goes on. */
  fork<A>(work: (context: SceneForkContext) => A, options?: { readonly name?: Name }): Promise<SceneTask<Awaited<A>>>;
  /** Waits until a flag is up, or rejects with `WaitedTooLong`. With a `timeout` of zero it only looks. */
  waitFlag(topic: AnyKey, options?: WaitOptions & { readonly timeout?: Duration }): Promise<void>;
  /** Waits until a key's flag is up, and returns the value that the key had at that moment. */
  waitFlagAndFetch<K extends AnyKey>(
    key: K,
    options?: WaitOptions & { readonly timeout?: Duration },
  ): Promise<ValueOf<K>>;
}

/** The sole right to write one prop, for a time. Disposing of it releases it. */
export interface Lease<A = unknown> extends AsyncDisposable, Promised<Core.Lease<A>> {}

/** What work that is forked into a scene gets. */
export interface SceneForkContext extends Promised<Omit<Core.SceneForkContext, "run">> {}

/** Work that was forked into a scene. Disposing of it stops it. */
export interface SceneTask<A = unknown> extends AsyncDisposable {
  /** Waits for the work's result. It rejects with what the work threw, or with an `AbortError` if it was stopped. */
  wait(options?: WaitOptions): Promise<A>;
  /** Aborts the work's signal, and waits until the work has returned. */
  stop(options?: WaitOptions): Promise<void>;
}

/** Makes scenes, their keys and their registries. */
export interface SceneModule {
  /**
   * Starts a scene.
   *
   * ```ts
   * import { Scene } from "@tidewell/core/promises";
   *
   * await using scene = await Scene.start({ inactivity: "30 minutes" });
   * await scene.store("user", "ada", { cleanup: (_key, user) => console.log(`${user} has left`) });
   * ```
   *
   * @throws {InvalidOption} If an option is refused.
   */
  start(options?: SceneOptions): Promise<Scene>;

  /**
   * Makes a key that accepts and returns values of one type.
   *
   * ```ts
   * import { Scene } from "@tidewell/core/promises";
   *
   * const visits = Scene.key<number>("visits");
   * await using scene = await Scene.start();
   * console.log(await scene.update(visits, (count) => count + 1, { initial: 0 }));
   * ```
   *
   * @throws {InvalidOption} If the name is no string.
   */
  key<A = unknown>(name: string): Core.SceneKey<A>;

  /**
   * Starts a registry of scenes by name. Disposing of it ends them all.
   *
   * ```ts
   * import { Scene } from "@tidewell/core/promises";
   *
   * await using sessions = await Scene.registry({ capacity: 10_000, inactivity: "30 minutes" });
   * const session = await sessions.get("c0ffee");
   * await session.store("user", "ada");
   * ```
   *
   * @throws {InvalidOption} If an option is refused.
   */
  registry(options?: SceneRegistryOptions): Promise<SceneRegistry>;
}

/** Shared state with a lifetime. */
export const Scene: SceneModule = {
  start: (options) => start(Core.Scene.start(options), (scene) => sceneOf(scene)),
  key: Core.Scene.key,
  registry: (options) => start(Core.Scene.registry(coreRegistryOptions(options)), registryOf),
};
