import { Clock, Context, Effect, Exit, Scope } from "../loop/effect.ts";
import { checked, ExitWhenIdle, knownOptions, logFailure, OnFailedShutdown, type Timers } from "../loop/internal.ts";
import type { InvalidOption } from "../loop/mod.ts";
import type { StoreError, UnknownVersion } from "../store/mod.ts";
import { CleanupFailed } from "./errors.ts";
import { LIMITS, type Limits, readLimits, type SceneOptions, SceneRuntime } from "./runtime.ts";
import { MemoryRegistry } from "./memory_registry.ts";
import type { Registry, SceneRegistry } from "./registry.ts";
import { registrySettings, type SceneRegistryOptions } from "./registry_options.ts";
import { RunningScene } from "./running_scene.ts";
import type { Scene } from "./scene.ts";
import { typed } from "./typed.ts";

/** The timers that the scenes of one scope share, so that each need not keep a sleeping fiber. */
interface SharedTimers {
  readonly clock: Clock.Clock;
  readonly runtime: SceneRuntime;
  users: number;
}

const timersByScope = new WeakMap<Scope.Scope, SharedTimers>();

/** The runtime of a scene with a time limit. */
class SharedTimersRuntime extends SceneRuntime {
  readonly #shared: SharedTimers;

  constructor(services: Context.Context<Scope.Scope>, limits: Limits) {
    super(services, limits);
    const scope = Context.get(services, Scope.Scope);
    const clock = Context.get(services, Clock.Clock);
    const known = timersByScope.get(scope);
    if (known?.clock === clock) this.#shared = known;
    else {
      // It outlives this scene, and so must not hold the rest of this scene's services.
      const forTimers = Context.add(
        Context.make(Clock.Clock, clock),
        ExitWhenIdle,
        Context.get(services, ExitWhenIdle),
      );
      this.#shared = { clock, runtime: new SceneRuntime(forTimers, limits), users: 0 };
    }
    this.#shared.users++;
    timersByScope.set(scope, this.#shared);
  }

  override get timers(): Timers {
    return this.#shared.runtime.timers;
  }

  override get limitTimers(): Timers {
    return this.#shared.runtime.limitTimers;
  }

  override releaseTimers(): void {
    this.#shared.users--;
    if (this.#shared.users === 0) this.#shared.runtime.releaseTimers();
  }
}

/** A scene that a scope owns. */
class ScopedScene extends RunningScene {
  /** Its entry in that scope. It is a scope of its own, since only that kind of entry can be taken out. */
  readonly #entry: Scope.Closeable;

  constructor(runtime: SceneRuntime, entry: Scope.Closeable) {
    super(runtime);
    this.#entry = entry;
  }

  protected override over(): void {
    super.over();
    // The entry's finalizer has nothing left to do, so the effect that would run it is dropped.
    Scope.closeUnsafe(this.#entry, Exit.void);
  }
}

/** Starts a scene in the caller's scope. */
export function startScene(options: SceneOptions = {}): Effect.Effect<Scene, InvalidOption, Scope.Scope> {
  const read = checked(() => {
    knownOptions(options, LIMITS);
    return readLimits(options);
  });
  return Effect.uninterruptible(
    Effect.flatMap(read, (limits) =>
      Effect.contextWith((services: Context.Context<Scope.Scope>) => {
        const entry = Scope.forkUnsafe(Context.get(services, Scope.Scope));
        const limited = Math.min(limits.inactivity, limits.absolute) < Infinity;
        const scene = new ScopedScene(
          limited ? new SharedTimersRuntime(services, limits) : new SceneRuntime(services, limits),
          entry,
        );
        const stop = Effect.catch(scene.stop, (error) =>
          Effect.sync(() => {
            if (!(error instanceof CleanupFailed)) return;
            logFailure(services, "Error", "A scene failed as its scope closed", error);
            Context.get(services, OnFailedShutdown)();
          }));
        return Effect.as(Scope.addFinalizer(entry, stop), typed(scene));
      })),
  );
}

/** Why a registry does not start. */
export type RegistryStartError = InvalidOption | StoreError | UnknownVersion;

/** Starts a registry in the caller's scope. */
export function startRegistry(
  options: SceneRegistryOptions = {},
): Effect.Effect<SceneRegistry, RegistryStartError, Scope.Scope> {
  return Effect.contextWith((services: Context.Context<never>) =>
    Effect.acquireRelease(
      makeRegistry(options, services),
      (registry) =>
        Effect.map(registry.close, (clean) => {
          if (!clean) Context.get(services, OnFailedShutdown)();
        }),
    )
  );
}

function makeRegistry(
  options: SceneRegistryOptions,
  services: Context.Context<never>,
): Effect.Effect<Registry, RegistryStartError> {
  return Effect.flatMap(
    checked(() => registrySettings(options)),
    (settings): Effect.Effect<Registry, RegistryStartError> => {
      const { store } = options;
      if (store === undefined) return Effect.succeed(new MemoryRegistry(settings, services));
      return Effect.tryPromise({
        // A program without a store does not load this.
        try: async () => (await import("./durable/registry.ts")).DurableRegistry.open(store, settings, services),
        catch: (error) => error as RegistryStartError, // `open` says so.
      });
    },
  );
}
