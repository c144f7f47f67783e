/**
 * Shared state with a lifetime: the props, flags and cleanups of one request, session or job.
 *
 * @module
 */
export {
  CleanupFailed,
  LeaseExpired,
  PropAlreadyExists,
  PropNotFound,
  ReentrantWrite,
  RegistryClosed,
  RegistryFull,
  SceneEnded,
  type SceneError,
  SceneEvicted,
  SceneFull,
  SceneTimeout,
  WaitedTooLong,
} from "./errors.ts";
export type { SceneForkContext } from "./forked_work.ts";
export type { SceneOptions } from "./runtime.ts";
export type { SceneKey } from "./key.ts";
export type { Lease } from "./lease.ts";
export type { SceneStatus } from "./lifetime.ts";
export type { SceneRegistry, SceneRegistrySnapshot } from "./registry.ts";
export type { EndedScene, SceneRegistryOptions } from "./registry_options.ts";
export { Scene } from "./scene.ts";
