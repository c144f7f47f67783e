import type { RunningCell } from "../kernel/cell.ts";
import type { Offloaded } from "../kernel/cold_state.ts";

/**
 * Called from `process`: the event at hand will be handled elsewhere, and the cell may take the next. Until it is
 * reported on, it counts as pending, and `drain` and a stop wait for it.
 */
export function offload(cell: RunningCell): Offloaded {
  const { extras, dispatcher } = cell;
  const event = cell.current!;
  const settle = (account: () => void): void => {
    if (!extras.offloaded.delete(offloaded)) return;
    account();
    dispatcher.release();
    extras.onQuiet?.();
  };
  const offloaded: Offloaded = {
    event,
    done: () => settle(() => cell.count(event)),
    lost: (reason) => settle(() => cell.deadLetter(event, reason)),
  };
  cell.current = undefined;
  extras.offloaded.add(offloaded);
  dispatcher.busy++;
  return offloaded;
}
