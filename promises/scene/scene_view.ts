import { Effect, Fiber } from "../../loop/effect.ts";
import { checked, functionOption, logFailure, type Name } from "../../loop/internal.ts";
import * as Core from "../../scene/mod.ts";
import { call, wait, withoutSignal } from "../base/call.ts";
import { callerServices } from "../base/caller.ts";
import { releaseOf } from "../base/disposal.ts";
import type { WaitOptions } from "../base/plain.ts";
import { coreOf, forward, typed, unwrap, View, viewOf } from "../base/view.ts";
import { coreWork } from "../loop/work.ts";
import type { Scene, SceneTask } from "./scene.ts";

/** The options of any call. The interface has their types, and the core checks them. */
type Options =
  | (WaitOptions & { readonly flag?: never; readonly initial?: never; readonly timeout?: never })
  | undefined;

/** The view of a scene. */
class SceneView extends View<Core.Scene> {
  store(key: string, value: unknown, options: Options): Promise<void> {
    return call(coreOf(this).store(key, value, withoutSignal(options)), options?.signal);
  }

  dispose(key: string, options: Options): Promise<unknown> {
    return wait(coreOf(this).dispose(key), options);
  }

  update(key: string, change: (value: unknown) => unknown, options: Options): Promise<unknown> {
    return call(coreOf(this).update(key, change, withoutSignal(options)), options?.signal);
  }

  acquire(key: string, open: () => unknown, options: Options): Promise<unknown> {
    const opened = Effect.flatMap(checked(() => functionOption("open", open)), () => {
      return Effect.tryPromise({ try: async () => await open(), catch: (error) => error });
    });
    const held = Effect.tap(opened, (thing) =>
      Effect.flatMap(checked(() => releaseOf("open()", thing)), (release) => {
        return Effect.addFinalizer(() => Effect.promise(release));
      }));
    // A Promise cannot be called off, so what it gives is always waited for, and released if it comes too late.
    return call(coreOf(this).acquire(key, Effect.uninterruptible(held), withoutSignal(options)), options?.signal);
  }

  lease(key: string, options: (WaitOptions & { readonly duration?: never }) | undefined): Promise<LeaseView> {
    const granted = coreOf(this).lease(key, withoutSignal(options));
    return call(Effect.map(granted, (lease) => new LeaseView(lease)), options?.signal);
  }

  fork(work: unknown, options?: { readonly name?: Name }): Promise<SceneTask> {
    return call(Effect.map(coreOf(this).fork(coreWork(work), options), taskOf));
  }

  waitFlag(topic: string, options: Options): Promise<void> {
    return call(coreOf(this).waitFlag(topic, withoutSignal(options)), options?.signal);
  }

  waitFlagAndFetch(key: string, options: Options): Promise<unknown> {
    return call(coreOf(this).waitFlagAndFetch(key, withoutSignal(options)), options?.signal);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    const scene = coreOf(this);
    if (scene.status === "over") return;
    try {
      await call(scene.stop);
    } catch (error) {
      if (!(error instanceof Core.CleanupFailed)) return;
      logFailure(callerServices(), "Error", "A scene failed as it was disposed of", error);
    }
  }
}

forward(SceneView, ["id", "status", "error", "fetch", "flag", "unflag", "stop", "abort", "wait"]);

class LeaseView extends View<Core.Lease> {
  [Symbol.asyncDispose](): Promise<void> {
    return call(coreOf(this).release);
  }
}

forward(LeaseView, ["key", "held", "write", "release"]);

function taskOf(fiber: Fiber.Fiber<unknown, unknown>): SceneTask {
  const stop = (options?: WaitOptions): Promise<void> => wait(Fiber.interrupt(fiber), options);
  return { wait: (options) => wait(Fiber.join(fiber), options), stop, [Symbol.asyncDispose]: () => stop() };
}

/** The Promise form of a scene. */
export function sceneOf(scene: Core.Scene): Scene;
export function sceneOf(scene: Core.Scene | undefined): Scene | undefined;
export function sceneOf(scene: Core.Scene | undefined): Scene | undefined {
  return scene && typed<Scene>(viewOf(scene, () => new SceneView(scene)));
}

/** Options or a plain event, with the core's form of its `scene`. */
export function withCoreScene<Holder>(holder: Holder): Holder {
  const scene = (holder as { readonly scene?: unknown } | null | undefined)?.scene; // Any value may have one.
  return scene instanceof SceneView ? { ...holder, scene: unwrap(scene) } : holder;
}
