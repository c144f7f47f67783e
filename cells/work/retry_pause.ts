import { Cause, Effect } from "../../loop/effect.ts";
import type { WorkSettings } from "../api/work_settings.ts";
import { Backoff, fork } from "../../loop/internal.ts";
import { cellServices, type RunningCell } from "../kernel/cell.ts";

interface Failed {
  readonly failures: number;
  backoff: Backoff | undefined;
}

/**
 * Calls `decided` with the milliseconds until a task's next attempt, or with `undefined` if it has had its last. That
 * is at once, unless a `Schedule` takes its time. A policy that fails allows no more attempts.
 */
export function decideRetry(
  cell: RunningCell,
  retry: WorkSettings["retry"],
  task: Failed,
  reason: unknown,
  decided: (pause: number | undefined) => void,
): void {
  const refuse = (error: unknown): undefined => {
    cell.network.log.warn(() => `The option retry of cell "${cell.id}" failed`, error);
  };
  if (retry === undefined) return decided(undefined);
  if ("pauseAfter" in retry) {
    let isWorthIt: boolean | undefined;
    try {
      isWorthIt = task.failures < retry.attempts && retry.when(reason);
    } catch (error) {
      refuse(error);
    }
    return decided(isWorthIt ? retry.pauseAfter(task.failures) : undefined);
  }
  // Only the count of failures is stored, so after a restart the schedule is first stepped up to it.
  const steps = task.backoff === undefined ? task.failures : 1;
  task.backoff ??= new Backoff(retry);
  const { backoff } = task;
  const stepping = Effect.gen(function* () {
    let pause = yield* backoff.next(reason);
    for (let step = 1; step < steps && pause !== undefined; step++) pause = yield* backoff.next(reason);
    return pause === Infinity ? undefined : pause;
  });
  fork(cellServices(cell), stepping).addObserver((exit) => {
    decided(exit._tag === "Success" ? exit.value : refuse(Cause.squash(exit.cause)));
  });
}
