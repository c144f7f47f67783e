/**
 * Supervised background work: loops, the sentinels that watch them, and the patterns on top.
 *
 * @module
 */
export { Actor, type ActorError, type ActorOptions } from "./patterns/actor.ts";
export type { LoopContext } from "./run/attempt.ts";
export {
  ActorStopped,
  CallTimedOut,
  JobsFailed,
  JobsStopped,
  PoolStopped,
  ReentrantCall,
} from "./patterns/call_errors.ts";
export type { CallOptions, JobOptions } from "./patterns/call_options.ts";
export { InvalidOption, LoopPanicked, RestartNonStopped, ScopeClosed, StopTimedOut } from "./base/errors.ts";
export { Jobs, type JobsOptions } from "./patterns/jobs.ts";
export { Loop, type LoopOptions } from "./run/loop.ts";
export type { Observable, ObservableError, Status } from "./lifecycle/observable.ts";
export { type App, open } from "./run/open.ts";
export type { Intensity, Name } from "./base/options.ts";
export type { Store } from "./base/store.ts";
export { Periodic, type PeriodicOptions } from "./patterns/periodic.ts";
export { Pool, type PoolOptions } from "./patterns/pool.ts";
export type { Recovering, Recoverings } from "./restart/recoverings.ts";
export type { RestartMode, RestartStrategy, StopOrder } from "./restart/restart_policy.ts";
export type { RecoverOptions, RetryOptions } from "./restart/retry.ts";
export type { MainContext } from "./run/async_program.ts";
export { type MainOptions, runMain } from "./run/run_main.ts";
export {
  type ObserveError,
  Sentinel,
  type SentinelError,
  type SentinelOptions,
  type SpawnOptions,
} from "./sentinel/sentinel.ts";
export {
  AlreadyObserved,
  DuplicateChild,
  HandlingFailed,
  KilledBySentinel,
  ObservationCycle,
  RestartedTooOften,
  SentinelStopped,
} from "./sentinel/errors.ts";
export type { EventsMissed, SentinelEvent } from "./sentinel/sentinel_event.ts";
export type { TreeSnapshot } from "./sentinel/snapshot.ts";
export { stage, type StageOptions } from "./patterns/stage.ts";
export type { TaskContext } from "./run/task.ts";
export type { Run } from "./base/run.ts";
export type { Work, WorkError, WorkServices, WorkValue } from "./base/work.ts";
