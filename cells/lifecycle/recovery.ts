/**
 * What follows a failure of a cell's behavior: the count against its intensity, the pause, and its `recover` hook.
 *
 * This file owns a cell's `RecoveryState`. Each step is an urgent system task, so no event or timer comes between a
 * failure and its recovery. The cell calls `recover` through the network's `onFailure` hook.
 */
import { Cause, Effect } from "../../loop/effect.ts";
import { Backoff, IntensityMeter, logFailure, runWork } from "../../loop/internal.ts";
import { CannotRecover, EventRecovering, RecoveredTooOften } from "../api/errors.ts";
import { type RunningCell, warnOfUnrun } from "../kernel/cell.ts";
import type { RecoveryState } from "../kernel/cold_state.ts";
import { closeCell, stopInBackground } from "./stopping.ts";

/** Deals with a failure of a cell's behavior: it ends the cell, or has it pause and recover before its next event. */
export function recover(cell: RunningCell, reason: unknown): void {
  const cold = cell.ensureCold();
  const { intensity } = cell.settings;
  countFailure(cell, reason);
  cold.recovery ??= newRecoveryState(cell);
  const state = cold.recovery;
  const { meter, backoff } = state;
  if (intensity && meter?.exceeds(cell.network.timers.now)) {
    giveUp(cell, new RecoveredTooOften(cell.id, intensity.restarts, intensity.within, reason));
  } else if (backoff) {
    cell.addSystemTask(() => backOff(cell, state, backoff, reason), true);
  } else {
    callRecover(cell, reason);
  }
}

/** Deals with a failed attempt whose event will be tried again. It counts against no limit of the cell's. */
export function recoverForRetry(cell: RunningCell, reason: unknown): void {
  countFailure(cell, reason);
  callRecover(cell, reason);
}

function countFailure(cell: RunningCell, error: unknown): void {
  const cold = cell.ensureCold();
  cold.failures++;
  cold.lastFailure = { error, time: cell.network.clock.currentTimeMillisUnsafe() };
}

function newRecoveryState({ settings: { intensity, recover: schedule } }: RunningCell): RecoveryState {
  return {
    meter: intensity && new IntensityMeter(intensity.restarts, intensity.within),
    backoff: schedule && new Backoff(schedule),
    resumedAt: -Infinity,
    successes: 0,
    timerFailures: 0,
    endPause: undefined,
  };
}

function backOff(
  cell: RunningCell,
  state: RecoveryState,
  backoff: Backoff,
  reason: unknown,
): Effect.Effect<void, never, unknown> {
  const { network } = cell;
  // The wait for a timer's next call is no recovery: periodic work that always fails must reach its schedule's end.
  const isStillFailing = cell.timerFailures > state.timerFailures && cell.successes === state.successes;
  if (!isStillFailing && network.timers.now - state.resumedAt >= cell.settings.resetAfter) backoff.reset();
  const goOn = (): void => {
    state.endPause = undefined;
    state.resumedAt = network.timers.now;
    state.successes = cell.successes;
    state.timerFailures = cell.timerFailures;
    callRecover(cell, reason);
    cell.resume();
  };
  return Effect.matchCause(backoff.next(reason), {
    onFailure: (cause) => giveUp(cell, new CannotRecover(cell.id, Cause.squash(cause))),
    onSuccess: (delay) => {
      if (delay === undefined) return giveUp(cell, new CannotRecover(cell.id, reason));
      if (delay === 0 || cell.phase !== "running" || network.closedError) return goOn();
      cell.pause();
      const timer = network.timers.after(delay, () => {
        goOn();
        cell.dispatcher.runQueued();
      });
      state.endPause = () => {
        timer.cancel();
        goOn();
      };
    },
  });
}

function callRecover(cell: RunningCell, reason: unknown): void {
  const { behavior, context } = cell;
  if (!behavior.recover) return;
  const recovering = Effect.matchCause(runWork(() => behavior.recover!(reason, context!)), {
    onSuccess: (result) => warnOfUnrun(cell, "recover", result),
    onFailure: (cause) => giveUp(cell, new EventRecovering(cell.id, Cause.squash(cause))),
  });
  cell.addSystemTask(() => recovering, true);
}

/** Ends a cell that cannot go on. Its failure is the environment's, unless it is temporary or was leaving anyway. */
export function giveUp(cell: RunningCell, error: Error): void {
  const { network, dispatcher } = cell;
  const isFatal = cell.registered && !cell.settings.temporary;
  closeCell(cell, error);
  cell.discardWork(error);
  if (!isFatal) logFailure(network.services, "Error", `Cell "${cell.id}" has ended`, error);
  dispatcher.retain();
  dispatcher.defer(() => {
    if (isFatal) network.environment.life.fail(error);
    else if (cell.registered) stopInBackground(cell);
    dispatcher.release();
  });
}
