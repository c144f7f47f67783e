import { isPending } from "../../../loop/internal.ts";
import { InvalidOption, type Work } from "../../../loop/mod.ts";
import type { CellEvent } from "../../api/event.ts";
import type { AnyTopics, Untyped } from "../../api/protocol.ts";
import { callbackOption } from "../base/callbacks.ts";
import { initialOption } from "../base/initial.ts";
import { restoreEvent, saveEvent } from "../base/saved.ts";
import { whenSettled } from "../base/steps.ts";

/** How a window turns its events into one value. */
export interface Fold<In = AnyTopics, Value = Untyped, R = never> {
  /** The value of a window without events: plain data, which is copied for each window, or a function that makes it. */
  readonly initial: (() => Work<Value, unknown, R>) | Value;
  /** Returns the value with one more event in it. It may change the value that it is given, and return that. */
  readonly add: (value: Value, event: CellEvent<In>) => Work<NoInfer<Value>, unknown, R>;
  /** Returns the value of two sessions that an event has joined. Session windows by event time need it. */
  readonly merge?: (earlier: Value, later: Value) => Work<NoInfer<Value>, unknown, R>;
}

/** What a window holds: the value of a user's fold, or its events. The first three functions return Work. */
export interface Contents {
  /** Whether a window counts towards the bound once for each event, and not just once. */
  readonly holdsEvents: boolean;
  first(event: CellEvent): unknown;
  add(value: Untyped, event: CellEvent): unknown;
  merge(earlier: Untyped, later: Untyped): unknown;
  save(value: Untyped): unknown;
  restore(saved: Untyped): unknown;
}

/** A list of events, or of further such lists. Joining two sessions nests them, since copying would be quadratic. */
type EventTree = Array<CellEvent | EventTree>;

/** The contents of a window without a fold. */
export const EVENTS: Contents = {
  holdsEvents: true,
  first: (event) => [event],
  add(events: EventTree, event) {
    events.push(event);
    return events;
  },
  merge: (earlier, later) => [earlier, later],
  save: (events) => eventsOf(events).map(saveEvent),
  restore: (saved) => saved.map(restoreEvent),
};

/** Returns the events that a window without a fold holds. */
export function eventsOf(tree: EventTree): CellEvent[] {
  // A nested list always stands first.
  if (!Array.isArray(tree[0])) return tree as CellEvent[];
  const events: CellEvent[] = [];
  const left: EventTree = [tree];
  for (let item = left.pop(); item !== undefined; item = left.pop()) {
    if (!Array.isArray(item)) events.push(item);
    else for (let index = item.length - 1; index >= 0; index--) left.push(item[index]);
  }
  return events;
}

/** Reads the `fold` option. */
export function foldOption(fold: Fold<Untyped, Untyped, unknown>, needsMerge: boolean): Contents {
  if (typeof fold !== "object" || fold === null || !("initial" in fold)) {
    throw new InvalidOption("fold", "{ initial, add }", fold);
  }
  const initial = initialOption("fold.initial", fold.initial);
  const add = callbackOption("fold.add", fold.add);
  if (needsMerge && fold.merge === undefined) {
    throw new InvalidOption("fold.merge", "a function, since an event out of order can join two sessions", undefined);
  }
  const addLater = (work: unknown, event: CellEvent): unknown => whenSettled(work, (value) => add(value, event));
  return {
    holdsEvents: false,
    first(event) {
      const value = initial();
      return isPending(value) ? addLater(value, event) : add(value, event);
    },
    add,
    // By the clock no event is out of order, so nothing is merged.
    merge: callbackOption("fold.merge", fold.merge ?? ((earlier: unknown) => earlier)),
    save: (value) => value,
    restore: (saved) => saved,
  };
}
