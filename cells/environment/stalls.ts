// When a cell counts as stuck or down. The inspector and the health probes both go by this, so they agree.
import type { Stall } from "../../loop/internal.ts";
import type { RunningCell } from "../kernel/cell.ts";
import { timedCellSnapshot } from "./snapshot.ts";

/** How long one of a cell's calls may run. An attempt within its own timeout takes no longer than its author expects. */
export function patienceWith({ settings }: RunningCell, stuckAfter: number): number {
  const timeout = settings.work?.timeout ?? Infinity;
  return timeout === Infinity ? stuckAfter : timeout + stuckAfter;
}

/** Whether a cell that runs several events at once has begun one within `millis`, and so gets on despite a slow one. */
export function getsOn({ cold, executor, network }: RunningCell, millis: number): boolean {
  const offloaded = cold?.offloadedCount ? [...cold.offloaded].at(-1) : undefined;
  const began = offloaded?.since ?? executor?.lastBeganAt;
  return began !== undefined && network.timers.now - began < millis;
}

/** What keeps a cell from its work, if anything does. */
export function stallOf(cell: RunningCell, stuckAfter: number): Stall | undefined {
  const { id } = cell;
  const down = (reason: string): Stall => ({ state: "down", cell: id, reason: `The cell "${id}" ${reason}` });
  // These come first: the events that wait for a broker or a store are not stuck, and a restart would only lose them.
  const outage = cell.cold?.outage?.();
  if (outage !== undefined) return down(`${outage.what}: ${outage.error}`);
  const storeError = cell.executor?.snapshot().stored?.error;
  if (storeError !== undefined) return down(`cannot use its store: ${storeError}`);

  if (cell.mailbox.depth === 0) return undefined;
  const { status, depth, oldestRunning = 0 } = timedCellSnapshot(cell);
  // A cell that waits for room is held up by another, which is the one to name.
  if (status === "blocked" || oldestRunning < patienceWith(cell, stuckAfter)) return undefined;
  if (getsOn(cell, stuckAfter)) return undefined;
  const reason = `The cell "${id}" has been on one event for ${oldestRunning} ms, with ${depth} waiting`;
  return { state: "stuck", cell: id, reason };
}
