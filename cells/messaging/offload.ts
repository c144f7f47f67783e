import type { RunningCell } from "../kernel/cell.ts";
import type { Offloaded } from "../kernel/cold_state.ts";

/**
 * Called from `process`: the current event will be handled elsewhere, and the cell may take the next. Until it is
 * reported on, it counts as pending, and `drain` and a stop wait for it.
 */
export function offload(cell: RunningCell): Offloaded {
  const pending = cell.ensureCold().offloaded;
  const event = cell.takeEvent();
  const settle = (account: () => void): void => {
    if (!pending.delete(offloaded)) return;
    account();
    cell.dispatcher.release();
    cell.checkQuiet();
  };
  const offloaded: Offloaded = {
    event,
    since: cell.dispatcher.sliceTime,
    done: () => settle(() => cell.countProcessed(event)),
    lost: (reason) => settle(() => cell.deadLetter(event, reason)),
  };
  pending.add(offloaded);
  cell.dispatcher.retain();
  return offloaded;
}
