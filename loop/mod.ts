/**
 * Supervised background work: loops, the sentinels that watch them, and the patterns on top.
 *
 * @module
 */
export type { LoopContext } from "./attempt.ts";
export { InvalidOption, LoopPanicked, RestartNonStopped, ScopeClosed, StopTimedOut } from "./errors.ts";
export { Loop, type LoopOptions } from "./loop.ts";
export type { Observable, ObservableError, Status } from "./observable.ts";
export { type App, open } from "./open.ts";
export type { Intensity, Name } from "./options.ts";
export type { Recovering, Recoverings } from "./recoverings.ts";
export { runMain } from "./run_main.ts";
export type { Run, Work, WorkError, WorkServices, WorkValue } from "./work.ts";
