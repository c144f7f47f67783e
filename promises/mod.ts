/**
 * Tidewell for `async` code. It has the names, options and errors of `@tidewell/core`. Where that returns an Effect,
 * this returns a Promise that has already started, and whatever starts can be disposed of with `await using`.
 *
 * @module
 */
import "./cells/views.ts";

export { type EffectForm, fromEffect, type PromiseForm, toEffect } from "./interop.ts";
export type { Duration, Intensity, RecoverOptions, RetryOptions, WaitOptions } from "./base/plain.ts";

export { Actor, type ActorOptions } from "./loop/actor.ts";
export type { CallOptions } from "./loop/call_options.ts";
export { type JobOptions, Jobs, type JobsOptions } from "./loop/jobs.ts";
export { Loop, type LoopOptions } from "./loop/loop.ts";
export type { Observable } from "./loop/observable.ts";
export { Periodic, type PeriodicOptions } from "./loop/periodic.ts";
export { Pool, type PoolOptions } from "./loop/pool.ts";
export { stage } from "./loop/stage.ts";
export type { LoopContext, TaskContext } from "./loop/work.ts";

export type { Behavior, BehaviorFactory, BehaviorSource, CellContext, ReadyBehavior } from "./cells/behavior.ts";
/** The built-in behaviors. */
export * as Behaviors from "./cells/behaviors.ts";
/** Starts environments and makes events. */
export * as Cells from "./cells/cells.ts";
export type {
  CellLimit,
  CellOptions,
  CellOutput,
  CellRequestOptions,
  ConnectOptions,
  Environment,
  EnvironmentOptions,
  EventWatch,
} from "./cells/environment.ts";
export type {
  CellEvent,
  DeadLetter,
  DeliveryOptions,
  EmitOptions,
  EventInput,
  ListedDeadLetter,
  SceneHandle,
  ScheduleOptions,
  TopicEvent,
} from "./cells/event.ts";
export type { ChildOptions, StepContext, StepOptions, WorkflowContext } from "./cells/workflow.ts";

export * from "./routing.ts";
export * from "./shared.ts";
