/**
 * INTERNAL: what the other folders of this package build on. The package does not export it.
 *
 * @module
 */
import type { Context } from "../loop/effect.ts";
import { BaseScene } from "./base_scene.ts";
import { DEFAULT_LIMITS, SceneRuntime } from "./runtime.ts";
import { RunningScene } from "./running_scene.ts";
import type { Scene } from "./scene.ts";
import { typed } from "./typed.ts";

export { Registry } from "./registry.ts";

/** Whether a value is a scene. */
export function isScene(value: unknown): value is Scene {
  return value instanceof BaseScene;
}

/**
 * Calls `listener` as soon as the scene leaves `active`, or now if it has, with its error or a `SceneEnded`. Gives a
 * function that takes the listener off.
 */
export function onSceneEnd(scene: Scene, listener: (error: unknown) => void): () => void {
  // Every implementation extends `BaseScene`.
  return (scene as unknown as BaseScene).onEnd(listener);
}

/** Makes a scene with no limits and no owner. The caller must run its `stop`. */
export function openScene(services: Context.Context<never>): Scene {
  return typed(new RunningScene(new SceneRuntime(services, DEFAULT_LIMITS)));
}
