import type { Timer } from "../../loop/internal.ts";
import type { CellTimer } from "../api/behavior.ts";
import type { RunningCell } from "../kernel/cell.ts";

/** A timer that does nothing: what a cell gets once it is stopping. */
export const NO_TIMER: CellTimer = { cancel: () => {} };

/**
 * Has `work` called in the cell's turn after `delay`, and again at that interval if it `repeats`. A call that falls due
 * queues behind the events in the mailbox. A cell whose events also wait elsewhere passes `whenDue`, to queue it later
 * or to make the call by itself.
 */
export function startTimer(
  cell: RunningCell,
  delay: number,
  repeats: boolean,
  work: () => unknown,
  whenDue?: (enqueue: () => void, call: () => unknown) => void,
): CellTimer {
  const { network } = cell;
  if (!cell.mailbox.isOpen || network.closedError) return NO_TIMER;
  const { timers } = cell.ensureCold();
  let due = network.timers.now + delay;
  let armed: Timer;

  const enqueue = (): void => cell.addDueTimer(call);
  const onDue = (): void => {
    if (whenDue !== undefined) return whenDue(enqueue, call);
    enqueue();
    cell.dispatcher.runQueued();
  };
  // The next call is set only when this one has its turn, so calls cannot pile up behind a busy cell.
  const call = (): unknown => {
    if (!timers.has(timer)) return;
    if (repeats) {
      const now = network.timers.now;
      due += delay * Math.max(1, Math.floor((now - due) / delay) + 1);
      armed = network.timers.after(due - now, onDue);
    } else {
      timers.delete(timer);
    }
    cell.countTimerCall();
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
