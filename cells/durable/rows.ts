import type { NewEvent } from "../../store/internal.ts";
import { type Delivery, nextTurn } from "../api/delivery.ts";
import { type Due, END_OF_TIME } from "../api/due.ts";
import { NotDurable } from "../api/errors.ts";
import type { Envelope } from "../api/event.ts";
import type { RunningCell } from "../kernel/cell.ts";
import { encodeEvent, encodeName, newId, type ReplyAddress, sizeOf, withField, withReply } from "./formats.ts";
import type { Keying } from "./keying.ts";
import type { Replies } from "./replies.ts";
import { forSchema } from "./schemas.ts";

/** What it takes of a worker to make a row. */
interface Writer {
  readonly cell: RunningCell;
  readonly replies: Replies;
  readonly keying: Keying;
  readonly committer: { readonly now: number };
}

/** Returns the row for an event from outside the store. It throws why there can be none. */
export function rowOf(worker: Writer, event: Envelope, delivery: Delivery | undefined, reply?: ReplyAddress): NewEvent {
  const { cell, replies: { values } } = worker;
  const { id, due, priority, replaces, series, isRequest } = delivery ?? {};
  refuseScene(cell.id, event);
  const key = worker.keying.keyOf(id === undefined ? event : event.with({ id }));
  const { workflow } = cell.settings.work!.store!;
  const checked = forSchema(cell, event, encodeEvent(values, event, id ?? event.knownId ?? newId()), values);
  // An earlier release may not know what to do with it.
  const plain = workflow && workflow.version > 1 ? withField(checked, "version", `${workflow.version}`) : checked;
  const repeat = series && JSON.stringify(series);
  // Whoever has asked with an id reads the result from the store.
  const address = isRequest ? worker.replies.nowhere : reply;
  const data = repeat ? withField(plain, "series", repeat) : address ? withReply(plain, address) : plain;
  const now = (due ?? series) && worker.committer.now;
  const time = due ? timeOf(due, now!) : series && timeOf({ at: nextTurn(series, now!, now!) }, 0);
  return {
    key,
    data,
    size: sizeOf(data),
    id: id === undefined ? undefined : encodeName("id", id),
    due: series || time! > now! ? time : undefined,
    priority,
    replaces,
    repeat,
    mayBypass: (reply !== undefined && workflow === undefined) || undefined,
  };
}

/** Throws if an event carries a scene, which no row can hold. */
export function refuseScene(cell: string, event: Envelope): void {
  if (event.scene === undefined) return;
  const advice = "Put the scene's id or name in the payload, and emit with { scene: null }";
  throw new NotDurable(cell, "store an event with a scene", advice);
}

/** Returns the time in a store that a `Due` stands for. */
export function timeOf(due: Due, now: number): number {
  return Math.min(Math.max(1, Math.ceil("at" in due ? due.at : now + due.delay)), END_OF_TIME);
}
