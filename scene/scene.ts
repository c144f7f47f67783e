import type { Duration, Effect, Fiber, Scope } from "../loop/effect.ts";
import type { InvalidOption, Name, Store, Work, WorkError, WorkServices, WorkValue } from "../loop/mod.ts";
import type { StoreError, UnknownVersion } from "../store/mod.ts";
import type {
  PropAlreadyExists,
  PropNotFound,
  ReentrantWrite,
  SceneError,
  SceneFull,
  WaitedTooLong,
} from "./errors.ts";
import type { SceneForkContext } from "./forked_work.ts";
import type { SceneOptions } from "./runtime.ts";
import { type AnyKey, makeKey, type SceneKey } from "./key.ts";
import type { Lease } from "./lease.ts";
import type { SceneStatus } from "./lifetime.ts";
import type { SceneRegistry } from "./registry.ts";
import type { SceneRegistryOptions } from "./registry_options.ts";
import { startRegistry, startScene } from "./start.ts";

/** The type of the value under the key `K`. A plain string says nothing about it. */
type ValueOf<K> = K extends SceneKey<infer A> ? A : unknown;
/** What any call can fail with. */
type Refusal = SceneError | InvalidOption;

/**
 * The state that the tasks of one request, session or job have in common. After its end, every call and every waiter
 * fails with its error, or with `SceneEnded` if it had none.
 */
export interface Scene {
  /** A UUID. */
  readonly id: string;
  /** Goes from `active` over `finishing`, while the cleanups run, to `over`. */
  readonly status: SceneStatus;
  /** The error that it ended with, or is ending with. */
  readonly error: unknown;

  /**
   * Stores a value under a free key. `cleanup` runs once, at `dispose` or at the end, with the key's name and its latest
   * value. `flag` raises the key's flag in the same step. If the call fails, the cleanup does not run.
   */
  store<K extends AnyKey, V extends ValueOf<K>, W = never>(
    key: K,
    value: V,
    options?: {
      readonly cleanup?: (key: string, value: K extends string ? V : ValueOf<K>) => W;
      readonly flag?: boolean;
    },
  ): Effect.Effect<void, PropAlreadyExists | SceneFull | ReentrantWrite | Refusal, WorkServices<W>>;

  /** The value under a key. It does not wait for a change that is under way. */
  fetch<K extends AnyKey>(key: K): Effect.Effect<ValueOf<K>, PropNotFound | Refusal>;

  /** Removes a prop, waits for its cleanup, and gives the value. Its flag stays as it is. */
  dispose<K extends AnyKey>(key: K): Effect.Effect<ValueOf<K>, PropNotFound | ReentrantWrite | Refusal>;

  /**
   * Reads and writes a prop as one step, and gives the new value. Other writers of the key wait meanwhile. A change that
   * fails leaves the prop as it was. If the key is missing, `change` gets `initial`.
   */
  update<K extends AnyKey, Change extends (value: ValueOf<K>) => Work<ValueOf<K>, unknown, unknown>>(
    key: K,
    change: Change,
    options?: { readonly initial?: ValueOf<K> },
  ): Effect.Effect<
    ValueOf<K>,
    WorkError<ReturnType<Change>> | PropNotFound | SceneFull | ReentrantWrite | Refusal,
    WorkServices<ReturnType<Change>>
  >;

  /** Runs a scoped Effect and stores its result under a free key. Its scope closes as that prop's cleanup. */
  acquire<K extends AnyKey, A extends ValueOf<K>, E, R>(
    key: K,
    resource: Effect.Effect<A, E, R>,
    options?: { readonly flag?: boolean },
  ): Effect.Effect<A, E | PropAlreadyExists | SceneFull | ReentrantWrite | Refusal, Exclude<R, Scope.Scope>>;

  /** Waits for the sole right to write a prop, which lasts until it is released or for `duration` (10 seconds). */
  lease<K extends AnyKey>(
    key: K,
    options?: { readonly duration?: Duration.Input },
  ): Effect.Effect<Lease<ValueOf<K>>, ReentrantWrite | Refusal>;

  /** Starts work that ends with the scene, before the cleanups run. If it fails, that is logged and the scene goes on. */
  fork<W, R = never>(
    work: (W & Effect.Effect<unknown, unknown, unknown>) | ((context: SceneForkContext<R>) => W),
    options?: { readonly name?: Name },
  ): Effect.Effect<
    Fiber.Fiber<WorkValue<W>, WorkError<W>>,
    Refusal,
    Exclude<WorkServices<W> | NoInfer<R>, Scope.Scope>
  >;

  /** Raises a flag, and wakes all who wait for it. It stays up until `unflag`. */
  flag(topic: AnyKey): Effect.Effect<void, SceneFull | Refusal>;

  /** Lowers a flag. */
  unflag(topic: AnyKey): Effect.Effect<void, Refusal>;

  /** Waits until a flag is up. With a `timeout` of zero it only looks. */
  waitFlag(
    topic: AnyKey,
    options?: { readonly timeout?: Duration.Input },
  ): Effect.Effect<void, WaitedTooLong | Refusal>;

  /** Waits until a key's flag is up, and gives the value that the key had at that moment. */
  waitFlagAndFetch<K extends AnyKey>(
    key: K,
    options?: { readonly timeout?: Duration.Input },
  ): Effect.Effect<ValueOf<K>, WaitedTooLong | PropNotFound | Refusal>;

  /** Ends it, waits for the cleanups, and fails with its error. Called from its own work or cleanups, it only asks. */
  readonly stop: Effect.Effect<void, SceneError>;

  /** Ends it with this error, and does not wait. The first error wins. */
  abort(error: unknown): Effect.Effect<void>;

  /** Waits until it is over, and fails with its error. */
  readonly wait: Effect.Effect<void, SceneError>;
}

/** Makes scenes, their keys and their registries. */
export interface SceneModule {
  /**
   * Starts a scene that ends with the scope.
   *
   * ```ts
   * import { open } from "@tidewell/core/loop";
   * import { Scene } from "@tidewell/core/scene";
   *
   * await using app = await open(Scene.start({ inactivity: "30 minutes" }));
   * await app.run(app.value.store("user", "ada", { cleanup: (_key, user) => console.log(`${user} has left`) }));
   * ```
   */
  start(options?: SceneOptions): Effect.Effect<Scene, InvalidOption, Scope.Scope>;

  /**
   * Makes a key that accepts and gives values of one type. It is plain, and throws `InvalidOption`.
   *
   * ```ts
   * import { open } from "@tidewell/core/loop";
   * import { Scene } from "@tidewell/core/scene";
   *
   * const visits = Scene.key<number>("visits");
   * await using app = await open(Scene.start());
   * console.log(await app.run(app.value.update(visits, (count) => count + 1, { initial: 0 })));
   * ```
   */
  key<A = unknown>(name: string): SceneKey<A>;

  /**
   * Starts a registry whose scenes are kept in a store. They stay there when the scope closes. Once it has started, a
   * failure of the store reaches the caller as a defect.
   *
   * ```ts ignore
   * import { open } from "@tidewell/core/loop";
   * import { Scene } from "@tidewell/core/scene";
   * import { sqlite } from "@tidewell/core/store/sqlite";
   *
   * await using app = await open(Scene.registry({ store: sqlite("app.db"), name: "sessions", inactivity: "1 day" }));
   * ```
   */
  registry(
    options: SceneRegistryOptions & { readonly store: Store },
  ): Effect.Effect<SceneRegistry, InvalidOption | StoreError | UnknownVersion, Scope.Scope>;

  /**
   * Starts a registry of scenes by name, which all end with the scope.
   *
   * ```ts
   * import { open } from "@tidewell/core/loop";
   * import { Scene } from "@tidewell/core/scene";
   *
   * await using app = await open(Scene.registry({ capacity: 10_000, inactivity: "30 minutes" }));
   * const session = await app.run(app.value.get("c0ffee"));
   * await app.run(session.store("user", "ada"));
   * ```
   */
  registry(options?: SceneRegistryOptions): Effect.Effect<SceneRegistry, InvalidOption, Scope.Scope>;
}

/** Shared state with a lifetime. */
export const Scene: SceneModule = {
  start: startScene,
  key: makeKey,
  registry: startRegistry as SceneModule["registry"], // Without a store, it has none of a store's errors.
};
