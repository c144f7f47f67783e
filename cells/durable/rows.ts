import type { ClaimedEvent, NewEvent } from "../../store/internal.ts";
import { type Delivery, nextTurn } from "../api/delivery.ts";
import { type Due, END_OF_TIME } from "../api/due.ts";
import { NotDurable } from "../api/errors.ts";
import type { Envelope } from "../api/event.ts";
import type { RunningCell } from "../kernel/cell.ts";
import {
  encodeName,
  type EventParts,
  joinParts,
  mayHoldRequest,
  newId,
  partsOf,
  type ReplyAddress,
  sizeOf,
  withField,
} from "./formats.ts";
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

/** The parts of an event are kept beside its row, if its payload has up to so many characters. */
const SMALL = 1024;

/** About how many bytes a request takes beside its id, topic and payload. */
const FRAME = 80;

/** A small request, which will most likely run without being stored. So its text is made only when that is read. */
class SmallRequest implements NewEvent {
  readonly mayBypass = true;
  /** An estimate. */
  readonly size: number;

  constructor(readonly key: string | null, readonly parts: EventParts) {
    this.size = FRAME + parts.id.length + parts.topic.length + (parts.payload?.length ?? 0);
  }

  get data(): string {
    return joinParts(this.parts);
  }
}

/** The row of an event that a worker has taken as it came, and so has not read from the store. */
export class FreshRow implements ClaimedEvent {
  readonly key: string | null;
  readonly id: string | null;
  readonly priority: number;
  readonly size: number;
  readonly name = null;
  readonly failures = 0;
  readonly starts = 0;

  constructor(
    readonly event: NewEvent,
    readonly parts: EventParts | undefined,
    readonly serial: number,
    readonly keyedBy: number,
    readonly time: number,
  ) {
    this.key = event.key;
    this.id = event.id ?? null;
    this.priority = event.priority ?? 0;
    this.size = event.size;
  }

  get data(): string {
    return this.event.data;
  }
}

/** Returns the row of a request as the plain data that a store takes. */
export function requestRow({ key, data }: Pick<NewEvent, "key" | "data">, mayBypass: boolean): NewEvent {
  return { key, data, size: sizeOf(data), mayBypass };
}

/** Returns the row for an event from outside the store, and its parts if they say it all. It throws why there can be none. */
export function rowOf(
  worker: Writer,
  event: Envelope,
  delivery: Delivery | undefined,
  reply?: ReplyAddress,
): { row: NewEvent; parts: EventParts | undefined } {
  const { cell, replies: { values } } = worker;
  const { id, due, priority, replaces, series, isRequest } = delivery ?? {};
  refuseScene(cell.id, event);
  const key = worker.keying.keyOf(id === undefined ? event : event.with({ id }));
  const { workflow } = cell.settings.work!.store!;
  // Whoever has asked with an id reads the result from the store.
  const parts = partsOf(values, event, id ?? event.knownId ?? newId(), isRequest ? worker.replies.nowhere : reply);
  const isSmall = parts.payload === undefined || (parts.payload.length <= SMALL && !mayHoldRequest(parts.payload));
  const mayBypass = reply !== undefined && workflow === undefined;
  const isAsGiven = event.input === undefined
    ? !cell.settings.schemas?.has(event.topic)
    : event.input === parts.payload;
  if (mayBypass && isSmall && isAsGiven) return { row: new SmallRequest(key, parts), parts };
  const joined = joinParts(parts);
  const checked = isAsGiven ? joined : forSchema(cell, event, joined);
  // An earlier release may not know what to do with it.
  const plain = workflow && workflow.version > 1 ? withField(checked, "version", `${workflow.version}`) : checked;
  const repeat = series && JSON.stringify(series);
  const data = repeat ? withField(plain, "series", repeat) : plain;
  const now = (due ?? series) && worker.committer.now;
  const time = due ? timeOf(due, now!) : series && timeOf({ at: nextTurn(series, now!, now!) }, 0);
  const row = {
    key,
    data,
    size: sizeOf(data),
    id: id === undefined ? undefined : encodeName("id", id),
    due: series || time! > now! ? time : undefined,
    priority,
    replaces,
    repeat,
    mayBypass: mayBypass || undefined,
  };
  return { row, parts: isSmall && data === joined ? parts : undefined };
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
