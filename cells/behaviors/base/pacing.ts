// `context.emit` never waits, and fails far past a mailbox's capacity. So a behavior that has much to emit at once
// emits it in bursts. Between two bursts the event loop turns, and the behavior waits until its subscribers have room.
import { Effect } from "../../../loop/effect.ts";
import { keepsAlarm } from "../../api/builtin.ts";
import { MailboxFull } from "../../api/errors.ts";
import { waitForRoom } from "../../messaging/base_context.ts";
import type { AnyContext } from "./implementation.ts";
import { whenSettled } from "./steps.ts";

/** How many events are emitted without a pause. */
export const BURST = 1024;

/** The length of a burst. A store commits all that one call emits together, so there a pause would make no room. */
function burstFor(context: AnyContext): number {
  return keepsAlarm(context) ? Infinity : BURST;
}

/** The pause between two bursts. */
export function pause(context: AnyContext): Effect.Effect<void> {
  return Effect.andThen(Effect.yieldNow, () => waitForRoom(context));
}

/** Calls `step` until it returns false. A step emits one event or none. It returns Work, which one burst leaves done. */
export function paced(context: AnyContext, step: () => boolean): unknown {
  for (let left = burstFor(context); left > 0; left--) {
    if (!step()) return;
  }
  return whenSettled(pause(context), () => paced(context, step));
}

/** Calls `emit` for each item, paced. */
export function pacedEach<T>(context: AnyContext, items: ReadonlyArray<T>, emit: (item: T) => void): unknown {
  let index = 0;
  return paced(context, () => {
    if (index === items.length) return false;
    emit(items[index++]);
    return true;
  });
}

/** Paces a flush at the stop. If the stop runs out of time, the rest goes out at once: it is delivered or reported. */
export function pacedToTheEnd(context: AnyContext, step: () => boolean): unknown {
  const work = paced(context, step);
  return Effect.isEffect(work) ? Effect.onInterrupt(work, () => Effect.sync(() => rush(step))) : work;
}

function rush(step: () => boolean): void {
  for (let hasMore = true; hasMore;) {
    try {
      hasMore = step();
    } catch (error) {
      // The mailbox has made that event a dead letter.
      if (!(error instanceof MailboxFull)) throw error;
    }
  }
}
