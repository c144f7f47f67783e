import * as Cause from "effect/Cause";
import * as Effect from "effect/Effect";
import { Backoff, IntensityMeter, logFailure, runWork } from "../../loop/internal.ts";
import type { RunningCell } from "../kernel/cell.ts";
import { CannotRecover, EventRecovering, RecoveredTooOften } from "../api/errors.ts";
import { closeCell, dismiss, emptyCell } from "./stopping.ts";

/** Deals with a failure of a cell's behavior: it ends the cell, or has it pause and recover before its next event. */
export function recover(cell: RunningCell, reason: unknown): void {
  const { extras, settings: { intensity, recover: schedule } } = cell;
  extras.failures++;
  if (intensity) {
    const meter = extras.meter ??= new IntensityMeter(intensity.restarts, intensity.within);
    if (meter.exceeds(cell.network.timers.now)) {
      return giveUp(cell, new RecoveredTooOften(cell.id, intensity.restarts, intensity.within, reason));
    }
  }
  if (schedule) cell.addSystemTask(() => backOff(cell, extras.backoff ??= new Backoff(schedule), reason), true);
  else callRecover(cell, reason);
}

/** Ends a pause now. A cell that is being stopped has no time for one. */
export function endPause(cell: RunningCell): void {
  const pause = cell.cold?.pause;
  cell.extras.pause = undefined;
  pause?.cancel();
}

function backOff(cell: RunningCell, backoff: Backoff, reason: unknown): Effect.Effect<void, never, unknown> {
  const { extras, network } = cell;
  if (network.timers.now - extras.recoveredAt >= cell.settings.resetAfter) backoff.reset();
  const goOn = (): void => {
    extras.pause = undefined;
    extras.recoveredAt = network.timers.now;
    callRecover(cell, reason);
    cell.unpause();
  };
  return Effect.matchCause(backoff.next(reason), {
    onFailure: (cause) => giveUp(cell, new CannotRecover(cell.id, Cause.squash(cause))),
    onSuccess: (delay) => {
      if (delay === undefined) return giveUp(cell, new CannotRecover(cell.id, reason));
      if (delay === 0 || cell.phase !== "running" || network.refusal) return goOn();
      cell.paused = true;
      const timer = network.timers.after(delay, () => {
        goOn();
        cell.dispatcher.runQueued();
      });
      extras.pause = { cancel: () => (timer.cancel(), goOn()) };
    },
  });
}

function callRecover(cell: RunningCell, reason: unknown): void {
  const { behavior, context } = cell;
  if (!behavior.recover) return;
  const onFailure = (cause: Cause.Cause<unknown>): Effect.Effect<void> =>
    Effect.sync(() => giveUp(cell, new EventRecovering(cell.id, Cause.squash(cause))));
  cell.addSystemTask(() => Effect.catchCause(runWork(() => behavior.recover!(reason, context!)), onFailure), true);
}

/** Ends a cell that cannot go on. Its failure is the environment's, unless it is temporary or was leaving anyway. */
export function giveUp(cell: RunningCell, error: Error): void {
  const { network } = cell;
  const fatal = cell.listed && !cell.settings.temporary;
  closeCell(cell, error);
  emptyCell(cell, error);
  if (!fatal) logFailure(network.services, "Error", `Cell "${cell.id}" has ended`, error);
  network.dispatcher.busy++;
  network.dispatcher.defer(() => {
    if (fatal) network.environment.life.fail(error);
    else if (cell.listed) dismiss(cell);
    network.dispatcher.release();
  });
}
