import type { BaseScene } from "./base_scene.ts";
import type { Scene } from "./scene.ts";

/** A scene as its users see it. */
export function typed(scene: BaseScene & Record<keyof Scene, unknown>): Scene {
  // The types of keys and callbacks exist only for the compiler, which checks them against the interface.
  return scene as unknown as Scene;
}
