/**
 * Supervised background work: loops, the sentinels that watch them, and the patterns on top.
 *
 * @module
 */
export { Actor, type ActorError, type ActorOptions } from "./actor.ts";
export type { LoopContext } from "./attempt.ts";
export { ActorStopped, CallTimedOut, JobsFailed, JobsStopped, PoolStopped, ReentrantCall } from "./call_errors.ts";
export type { CallOptions } from "./call_options.ts";
export { InvalidOption, LoopPanicked, RestartNonStopped, ScopeClosed, StopTimedOut } from "./errors.ts";
export { Jobs, type JobsOptions } from "./jobs.ts";
export { Loop, type LoopOptions } from "./loop.ts";
export type { Observable, ObservableError, Status } from "./observable.ts";
export { type App, open } from "./open.ts";
export type { Intensity, Name } from "./options.ts";
export { Periodic, type PeriodicOptions } from "./periodic.ts";
export { Pool, type PoolOptions } from "./pool.ts";
export type { Recovering, Recoverings } from "./recoverings.ts";
export type { RestartMode, RestartStrategy } from "./restart_policy.ts";
export { runMain } from "./run_main.ts";
export {
  type ObserveError,
  Sentinel,
  type SentinelError,
  type SentinelOptions,
  type SpawnOptions,
} from "./sentinel.ts";
export {
  AlreadyObserved,
  DuplicateChild,
  HandlingFailed,
  KilledBySentinel,
  ObservationCycle,
  RestartedTooOften,
  SentinelStopped,
} from "./sentinel_errors.ts";
export type { EventsMissed, SentinelEvent } from "./sentinel_event.ts";
export type { TreeSnapshot } from "./snapshot.ts";
export { stage, type StageOptions } from "./stage.ts";
export type { TaskContext } from "./task.ts";
export type { Run, Work, WorkError, WorkServices, WorkValue } from "./work.ts";
