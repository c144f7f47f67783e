// The events of a cell in memory that have not ended, wherever they stand.
import { keyedSpecOf } from "../api/builtin.ts";
import type { CellEvent, Envelope } from "../api/event.ts";
import type { RunningCell } from "../kernel/cell.ts";
import type { OpenEvent } from "../kernel/executor.ts";

export function openEventsOf(cell: RunningCell): OpenEvent[] {
  const running = [
    cell.currentEvent ?? [],
    ...Array.from(cell.cold?.offloadedCount ? cell.cold.offloaded : [], (it) => it.event),
  ].flat();
  const open: OpenEvent[] = [
    ...running.map((event) => ({ event, key: undefined, state: "running", attempts: 1 } as const)),
    ...cell.mailbox.events.toArray().map((event) => {
      return { event, key: undefined, state: "waiting", attempts: 0, withdraw: () => withdraw(cell, event) } as const;
    }),
    ...cell.executor?.openEvents() ?? [],
    ...cell.cold?.schedules?.openEvents() ?? [],
  ];
  return open.map((it) => it.key === undefined ? { ...it, key: keyIn(cell, it.event) } : it);
}

/** Returns an event's key in a cell, or nothing if it has none that is known at once. */
export function keyIn(cell: RunningCell, event: CellEvent): string | undefined {
  try {
    const key = (cell.settings.work?.keyOf ?? keyedSpecOf(cell.behavior)?.keyOf)?.(event);
    return typeof key === "string" ? key : undefined;
  } catch {
    return undefined;
  }
}

/** Moves an event in a cell's own mailbox ahead of those with a lower priority, as far as its key lets it. */
export function rank(cell: RunningCell, event: Envelope): void {
  const events = cell.mailbox.events.toArray();
  const key = keyIn(cell, event);
  const from = events.lastIndexOf(event);
  const ofKey = key === undefined ? -1 : events.findLastIndex((it, at) => at < from && keyIn(cell, it) === key);
  const lower = events.findIndex((it) => it.priority < event.priority);
  const to = Math.max(ofKey + 1, lower < 0 ? from : lower);
  if (to < from) cell.mailbox.reorder(events.toSpliced(from, 1).toSpliced(to, 0, event));
}

function withdraw({ mailbox }: RunningCell, event: Envelope): void {
  const events = mailbox.events.toArray();
  mailbox.reorder([event, ...events.toSpliced(events.indexOf(event), 1)]);
  mailbox.take();
  mailbox.uncount();
}
