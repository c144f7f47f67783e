/**
 * Stops one cell: closes its mailbox, lets it finish, runs `terminate` and closes its scope.
 *
 * What must hold: `terminate` runs at most once for a start, only after `init` has succeeded, and never beside an
 * event; no step waits longer than `stopTimeout`. `shutdown.ts` calls this for each cell of a stopping environment.
 */
import { Cause, Effect, Exit, type Fiber, Scope } from "../../loop/effect.ts";
import { type Failure, fork, logFailure, printable, runWithoutAsyncContext, runWork } from "../../loop/internal.ts";
import { invocationServices, type RunningCell, State, warnOfUnrun } from "../kernel/cell.ts";
import { CellTimeout, ExecuteId, Inactive } from "../api/errors.ts";
import type { Network } from "../kernel/network.ts";

/** Lets nothing more into a cell, and fails those who wait for it. */
export function closeCell(cell: RunningCell, reason?: unknown): void {
  cell.mailbox.close();
  cell.cold?.cancelTimers();
  if (!cell.hasOpenRequests) return;
  const outcome = Exit.fail(reason ?? new Inactive("cell", cell.id));
  for (const { request } of cell.ensureCold().requests.list()) request.answer(outcome);
}

/** Gives up all that a cell has still to do, because its time to stop has run out. */
export function abandon(cell: RunningCell): void {
  if (!cell.isQuiet) cell.abandonWork(new CellTimeout(cell.id, "stop", cell.network.settings.stopTimeout));
}

/** Runs an effect for at most the stop timeout. It gives nothing if that runs out, and waits for no interruption. */
export function withinStopTimeout<A, E>(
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
    if (cell.phase === "stopped" || cell.isTerminating || endAtOnce(cell)) return Effect.void;
    const hasRun = cell.phase !== "starting";
    cell.beginTerminate();
    return endSlowly(cell, hasRun);
  }));
}

/** Ends a cell if nothing has to be run or waited for, and tells whether it has. */
export function endAtOnce(cell: RunningCell): boolean {
  if (cell.state !== State.Idle || cell.cold !== undefined || cell.behavior.terminate !== undefined) return false;
  cell.mailbox.close();
  cell.markStopped();
  return true;
}

const endSlowly = Effect.fnUntraced(function* (cell: RunningCell, hasRun: boolean): Effect.gen.Return<void, ExecuteId> {
  const { network, behavior, context } = cell;
  let failure: Failure | undefined;
  const note = (exit: Exit.Exit<unknown, unknown> | undefined): void => {
    if (!exit) failure ??= { error: new CellTimeout(cell.id, "stop", network.settings.stopTimeout) };
    else if (exit._tag === "Failure") failure ??= { error: Cause.squash(exit.cause) };
  };

  cell.mailbox.close();
  cell.cold?.cancelTimers();
  // Giving up another cell's work may have set this one to work again.
  if (cell.state === State.Parked || cell.executor?.runningEvents) abandon(cell);
  if (!cell.isQuiet) cell.discardWork(new Inactive("cell", cell.id));
  if (hasRun && behavior.terminate) {
    const terminate = runWork(() => behavior.terminate!(context!));
    const checked = Effect.map(terminate, (result) => warnOfUnrun(cell, "terminate", result));
    note(yield* withinStopTimeout(network, () => cell.runAsCall(() => fork(invocationServices(cell), checked))));
  }
  closeCell(cell);
  const scope = cell.cold?.scope;
  if (scope) {
    const close = (): Fiber.Fiber<void> => fork(network.services, Scope.close(scope, Exit.void));
    note(yield* withinStopTimeout(network, () => runWithoutAsyncContext(close)));
  }
  reportUndone(cell);
  cell.markStopped();
  if (failure) return yield* new ExecuteId(cell.id, failure.error);
});

function reportUndone({ id, cold, network }: RunningCell): void {
  if (!cold?.undone) return;
  const events = cold.undone === 1
    ? "1 event undone. It is a dead letter"
    : `${cold.undone} events undone. They are dead letters`;
  runWithoutAsyncContext(() =>
    fork(network.services, Effect.logWarning(`Cell "${printable(id)}" stopped with ${events}`))
  );
}

/** Stops one cell of a running network. It gives the fiber that does so, unless there was nothing to wait for. */
export function stopCell(cell: RunningCell): Fiber.Fiber<void, ExecuteId> | undefined {
  const { network, dispatcher } = cell;
  network.unregister(cell);
  if (endAtOnce(cell)) {
    network.forget(cell);
    return undefined;
  }

  network.leaving.add(cell);
  dispatcher.retain();
  cell.mailbox.close();
  // Whatever can be answered without waiting is, before the other requests are failed.
  dispatcher.runQueued();
  closeCell(cell);
  const finish = Effect.gen(function* () {
    if (cell.phase === "running") {
      cell.beginStop();
      const quiet = yield* withinStopTimeout(network, () => fork(network.services, whenQuiet(cell)));
      if (!quiet) abandon(cell);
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
export function stopInBackground(cell: RunningCell): Fiber.Fiber<void, ExecuteId> | undefined {
  const stopping = stopCell(cell);
  stopping?.addObserver((exit) => logStopFailure(cell, exit));
  return stopping;
}

/** Logs the failure of a stop that nobody waits for. */
export function logStopFailure(cell: RunningCell, exit: Exit.Exit<void, unknown>): void {
  if (exit._tag === "Success") return;
  logFailure(cell.network.services, "Error", `Stopping cell "${cell.id}" failed`, Cause.squash(exit.cause));
}

function whenQuiet(cell: RunningCell): Effect.Effect<void> {
  return Effect.callback((resume) => {
    if (cell.isQuiet) return resume(Effect.void);
    cell.onQuiet(() => cell.dispatcher.defer(() => resume(Effect.void)));
  });
}
