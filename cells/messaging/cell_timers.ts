import type { Timer } from "../../loop/internal.ts";
import type { CellTimer } from "../api/behavior.ts";
import type { RunningCell } from "../kernel/cell.ts";

/** A timer that does nothing: what a cell gets once it is stopping. */
export const NO_TIMER: CellTimer = { cancel: () => {} };

/** Has `work` called in the cell's turn after `delay`, and again at that interval if it `repeats`. */
export function startTimer(cell: RunningCell, delay: number, repeats: boolean, work: () => unknown): CellTimer {
  const { network, extras: { timers } } = cell;
  if (!cell.mailbox.isOpen || network.refusal) return NO_TIMER;
  let due = network.timers.now + delay;
  let armed: Timer;
  /** How many events the cell had processed at the last call, if one was waiting then. */
  let passedAt: number | undefined;

  const onDue = (): void => {
    cell.addSystemTask(chore);
    cell.dispatcher.runQueued();
  };
  // The next call is set only when this one has its turn, so calls cannot pile up behind a busy cell.
  const chore = (): unknown => {
    if (!timers.has(timer)) return;
    if (repeats) {
      const now = network.timers.now;
      due += delay * Math.max(1, Math.floor((now - due) / delay) + 1);
      armed = network.timers.after(due - now, onDue);
      // Calls go before events, so work that outlasts its interval would keep them out for ever.
      const givesWay = passedAt === cell.processed && cell.mailbox.events.size > 0;
      passedAt = givesWay || cell.mailbox.events.size === 0 ? undefined : cell.processed;
      if (givesWay) return;
    } else {
      timers.delete(timer);
    }
    return work();
  };
  const timer: CellTimer = {
    cancel() {
      timers.delete(timer);
      armed.cancel();
    },
  };

  timers.add(timer);
  armed = network.timers.after(delay, onDue);
  return timer;
}
