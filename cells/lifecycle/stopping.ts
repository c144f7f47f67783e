import * as Cause from "effect/Cause";
import * as Effect from "effect/Effect";
import * as Exit from "effect/Exit";
import * as Fiber from "effect/Fiber";
import * as Scope from "effect/Scope";
import { type Failure, fork, logFailure, runWork } from "../../loop/internal.ts";
import { type RunningCell, State } from "../kernel/cell.ts";
import { CellTimeout, ExecuteId, Inactive } from "../api/errors.ts";
import type { Network } from "../kernel/network.ts";
import { endPause } from "./recovery.ts";
import { jobServices } from "../kernel/services.ts";

/** Stops a cell's timers and cuts its pause short, so that only the events that it has accepted are left to do. */
export function hurry(cell: RunningCell): void {
  if (cell.cold === undefined) return;
  cell.cold.timers.forEach((timer) => timer.cancel());
  endPause(cell);
}

/** Lets nothing more into a cell, and fails those who wait for it. */
export function closeCell(cell: RunningCell, reason?: unknown): void {
  cell.mailbox.close();
  hurry(cell);
  if (!cell.hasOpenRequests) return;
  const outcome = Exit.fail(reason ?? new Inactive("cell", cell.id));
  cell.extras.requests.forEach((request) => request.answer(outcome));
}

/** Makes dead letters of all that is in a cell's mailbox, or that it has handed off. */
export function emptyCell(cell: RunningCell, reason: unknown): void {
  cell.cold?.offloaded.forEach((offloaded) => offloaded.lost(reason));
  for (let left = cell.mailbox.events.size; left > 0; left--) cell.deadLetter(cell.mailbox.take(), reason);
  cell.systemQueue = undefined;
  cell.unblock();
  if (cell.state === State.Held) cell.enqueue();
}

/** Gives up all that a cell has still to do. A Promise cannot be stopped, but its outcome no longer counts. */
export function abandon(cell: RunningCell): void {
  if (cell.isQuiet) return;
  const { extras, network } = cell;
  const reason = new CellTimeout(cell.id, "stop", network.settings.stopTimeout);
  const fiber = extras.fiber;
  if (cell.state === State.Parked) {
    extras.fiber = extras.onSettled = undefined;
    cell.abort(reason);
    cell.enqueue();
  }
  emptyCell(cell, reason);
  if (fiber && extras.scope) Fiber.runIn(fiber, extras.scope).interruptUnsafe();
}

/** Runs an effect for at most the stop timeout. It gives nothing if that runs out, and waits for no interruption. */
export function inTime<A, E>(
  network: Network,
  start: () => Fiber.Fiber<A, E>,
): Effect.Effect<Exit.Exit<A, E> | undefined> {
  return Effect.callback((resume) => {
    const fiber = start();
    const exit = fiber.pollUnsafe();
    if (exit) return resume(Effect.succeed(exit));
    const timer = network.timers.after(network.settings.stopTimeout, () => {
      forget();
      fiber.interruptUnsafe();
      resume(Effect.succeed(undefined));
    });
    const forget = fiber.addObserver((exit) => {
      timer.cancel();
      resume(Effect.succeed(exit));
    });
  });
}

/** Ends a cell that has no work left: its `terminate` if it ever ran, and then its scope. */
export function endCell(cell: RunningCell): Effect.Effect<void, ExecuteId> {
  return Effect.uninterruptible(Effect.suspend(() => {
    if (cell.phase === "stopped" || cell.ending || endAtOnce(cell)) return Effect.void;
    cell.extras.ending = true;
    return endSlowly(cell);
  }));
}

/** Ends a cell if nothing has to be run or waited for, and tells whether it has. */
export function endAtOnce(cell: RunningCell): boolean {
  if (cell.state !== State.Idle || cell.cold !== undefined || cell.behavior.terminate !== undefined) return false;
  cell.mailbox.close();
  markStopped(cell);
  return true;
}

const endSlowly = Effect.fnUntraced(function* (cell: RunningCell): Effect.gen.Return<void, ExecuteId> {
  const { network, behavior, context } = cell;
  const hasRun = cell.phase === "running" || cell.phase === "stopping";
  let failure: Failure | undefined;
  const note = (exit: Exit.Exit<unknown, unknown> | undefined): void => {
    if (!exit) failure ??= { error: new CellTimeout(cell.id, "stop", network.settings.stopTimeout) };
    else if (exit._tag === "Failure") failure ??= { error: Cause.squash(exit.cause) };
  };

  cell.phase = "stopping";
  cell.mailbox.close();
  hurry(cell);
  // Giving up another cell's work may have set this one to work again.
  if (cell.state === State.Parked) abandon(cell);
  if (!cell.isQuiet) emptyCell(cell, new Inactive("cell", cell.id));
  if (hasRun && behavior.terminate) {
    note(yield* inTime(network, () => fork(jobServices(cell), runWork(() => behavior.terminate!(context!)))));
  }
  closeCell(cell);
  const scope = cell.cold?.scope;
  if (scope) note(yield* inTime(network, () => fork(network.services, Scope.close(scope, Exit.void))));
  markStopped(cell);
  if (failure) return yield* new ExecuteId(cell.id, failure.error);
});

function markStopped(cell: RunningCell): void {
  cell.phase = "stopped";
  cell.job = cell.context = undefined;
  const extras = cell.cold;
  if (extras === undefined) return;
  extras.ending = false;
  extras.scope =
    extras.services =
    extras.meter =
    extras.backoff =
      undefined;
  extras.onEnd?.forEach((listener) => listener());
}

/** Stops one cell of a running network. It gives the fiber that does so, unless there was nothing to wait for. */
export function stopCell(cell: RunningCell): Fiber.Fiber<void, ExecuteId> | undefined {
  const { network, dispatcher } = cell;
  network.unlist(cell);
  if (endAtOnce(cell)) return void network.forget(cell);

  network.leaving.add(cell);
  dispatcher.busy++;
  cell.mailbox.close();
  // Whatever can be answered without waiting is, before the other requests are failed.
  dispatcher.runQueued();
  closeCell(cell);
  const finish = Effect.gen(function* () {
    if (cell.phase === "running") {
      cell.phase = "stopping";
      if (!(yield* inTime(network, () => fork(network.services, whenQuiet(cell))))) abandon(cell);
    }
    yield* endCell(cell);
  });
  const leave = Effect.sync(() => {
    network.forget(cell);
    dispatcher.release();
  });
  return fork(network.services, Effect.ensuring(finish, leave));
}

/** Stops a cell when nobody will take the outcome. */
export function dismiss(cell: RunningCell): Fiber.Fiber<void, ExecuteId> | undefined {
  const stopping = stopCell(cell);
  stopping?.addObserver((exit) => logUnheard(cell, exit));
  return stopping;
}

/** Logs the failure of a stop that nobody waits for. */
export function logUnheard(cell: RunningCell, exit: Exit.Exit<void, unknown>): void {
  if (exit._tag === "Success") return;
  logFailure(cell.network.services, "Error", `Stopping cell "${cell.id}" failed`, Cause.squash(exit.cause));
}

function whenQuiet(cell: RunningCell): Effect.Effect<void> {
  return Effect.callback((resume) => {
    if (cell.isQuiet) return resume(Effect.void);
    cell.extras.onQuiet = () => cell.isQuiet && cell.dispatcher.defer(() => resume(Effect.void));
  });
}
