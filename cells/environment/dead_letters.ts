// The environment's calls about the events that a cell has ended. A durable cell's are in its store.
import { Effect } from "../../loop/effect.ts";
import { countOption, describe, knownOptions } from "../../loop/internal.ts";
import { InvalidOption } from "../../loop/mod.ts";
import type { DeadLetterFilter, DeadLetterPage, Fate, ListedDeadLetter } from "../api/dead_letter.ts";
import { idOption } from "../api/delivery.ts";
import { Inactive } from "../api/errors.ts";
import type { Acknowledger, Envelope } from "../api/event.ts";
import { ReplySlot } from "../api/reply_slot.ts";
import type { RunningCell } from "../kernel/cell.ts";
import type { StoredRecords } from "../kernel/executor.ts";
import { IdRecord, seenIdsOf } from "../messaging/seen_ids.ts";

const LARGEST_PAGE = 10_000;

/** Returns a page of a cell's dead letters. Its checks throw, as do those of the functions below. */
export function listDeadLetters(cell: RunningCell, page: DeadLetterPage): Effect.Effect<ListedDeadLetter[], unknown> {
  knownOptions(page, ["after", "limit"]);
  const after = countOption("after", page.after, 0, 0);
  const limit = countOption("limit", page.limit, 100, 1, LARGEST_PAGE);
  const listing = inStore(cell, (records) => records.list(after, limit)) ??
    Effect.succeed(cell.network.deadLetters.list(cell.id, after, limit));
  return Effect.map(listing, (letters) => letters.map((letter) => Object.defineProperty(letter, "toJSON", TO_JSON)));
}

/** A page often goes into a response as it is. Plain JSON would show an error as `{}`, and leave the event's id out. */
const TO_JSON = {
  value(this: ListedDeadLetter): object {
    const { id, topic, payload, scene } = this.event;
    return { ...this, event: { id, topic, payload, scene: scene?.id }, reason: describe(this.reason) };
  },
};

/** Sends dead letters to their cell again. They were accepted once, so they do not wait for room. */
export function redrive(cell: RunningCell, filter: DeadLetterFilter): Effect.Effect<number, unknown> {
  const { ids, limit } = filterOption(filter);
  if (!cell.mailbox.isOpen) throw new Inactive("cell", cell.id);
  const stored = inStore(cell, (records) => records.redrive(ids, limit));
  if (stored) return stored;
  const events = takeEvents(cell, ids, limit);
  for (const event of events) {
    const record = recordOf(cell, event);
    record?.owner.reopen(record);
    // Any other sender has been told that the event is lost, and waits no more. A request can still be responded to.
    const acknowledger = record ?? (event.isRequest ? new UnheardRequest() : undefined);
    cell.mailbox.force(acknowledger === event.acknowledger ? event : event.with({ acknowledger, id: event.id }));
  }
  return Effect.succeed(events.length);
}

/** Removes dead letters, and frees their ids. */
export function dropDeadLetters(cell: RunningCell, filter: DeadLetterFilter): Effect.Effect<number, unknown> {
  const { ids, limit } = filterOption(filter);
  const stored = inStore(cell, (records) => records.drop(ids, limit));
  if (stored) return stored;
  const events = takeEvents(cell, ids, limit);
  for (const event of events) {
    const record = recordOf(cell, event);
    record?.owner.forget(record);
  }
  return Effect.succeed(events.length);
}

/** Gives what a cell owes to a subscriber that has gone to another cell, or drops it. */
export function redirect(
  cell: RunningCell,
  subscriber: string,
  to: RunningCell | null,
): Effect.Effect<number, unknown> {
  if (typeof subscriber !== "string") {
    throw new InvalidOption("subscriber", "the id of a cell that has gone", subscriber);
  }
  return inStore(cell, (records) => records.redirect(subscriber, to && to.id)) ?? Effect.succeed(0);
}

/** Returns the fate of the event that was emitted with an id. */
export function fateOf(cell: RunningCell, id: string): Effect.Effect<Fate | undefined, unknown> {
  idOption(id);
  return inStore(cell, (records) => records.fateOf(id)) ?? Effect.succeed(cell.cold?.ids?.fateOf(id));
}

/** Makes a call of the cell's store. It returns nothing for a cell in memory. */
function inStore<A>(
  cell: RunningCell,
  call: (records: StoredRecords) => Promise<A>,
): Effect.Effect<A, unknown> | undefined {
  if (cell.settings.work?.store === undefined) return undefined;
  const records = cell.executor?.records;
  if (records === undefined) throw new Inactive("cell", cell.id);
  return Effect.tryPromise({ try: () => call(records), catch: (error) => error });
}

/** A request whose caller has had its failure. It does not expire, so `dropExpired` lets it run. */
class UnheardRequest extends ReplySlot implements Acknowledger {
  readonly isRequest = true;

  answer(): void {
    this.end();
  }

  handled(): void {
    // Nobody waits.
  }

  lost(): void {
    this.end();
  }
}

function takeEvents(cell: RunningCell, ids: ReadonlyArray<string> | undefined, limit: number): Envelope[] {
  // The event of every dead letter is an envelope.
  return cell.network.deadLetters.take(cell.id, ids, limit).map(({ event }) => event as Envelope);
}

function recordOf(cell: RunningCell, { acknowledger, knownId: id }: Envelope): IdRecord | undefined {
  // The turn of a series has an id of its own.
  const isOwn = acknowledger instanceof IdRecord && acknowledger.owner === seenIdsOf(cell) && acknowledger.id === id;
  return isOwn ? acknowledger : undefined;
}

function filterOption(filter: DeadLetterFilter): { ids: ReadonlyArray<string> | undefined; limit: number } {
  knownOptions(filter, ["ids", "limit"]);
  const { ids } = filter;
  if (ids !== undefined && !Array.isArray(ids)) throw new InvalidOption("ids", "a list of ids", ids);
  return { ids: ids?.map((id) => idOption(id)), limit: countOption("limit", filter.limit, Number.MAX_SAFE_INTEGER, 0) };
}
