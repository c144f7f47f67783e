import type { RunningCell } from "../kernel/cell.ts";
import type { HandedOff } from "../kernel/cold_state.ts";

/**
 * Called from `process`: the event at hand will be handled elsewhere, and the cell may take the next. Until it is
 * reported on, it counts as pending, and `drain` and a stop wait for it.
 */
export function handOff(cell: RunningCell): HandedOff {
  const { extras, dispatcher } = cell;
  const event = cell.current!;
  const settle = (account: () => void): void => {
    if (!extras.handedOff.delete(handedOff)) return;
    account();
    dispatcher.release();
    extras.onQuiet?.();
  };
  const handedOff: HandedOff = {
    event,
    done: () => settle(() => cell.count(event)),
    lost: (reason) => settle(() => cell.lose(event, reason)),
  };
  cell.current = undefined;
  extras.handedOff.add(handedOff);
  dispatcher.busy++;
  return handedOff;
}
