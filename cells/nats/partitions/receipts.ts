import { groupBy } from "../../../loop/internal.ts";
import { versionedFields } from "../../../store/internal.ts";
import type { QueueFloor, QueuePlace } from "../formats/wire_event.ts";

/** The most events of one queue that are remembered above its floor. Only an event that blocks its head leads there. */
const PER_QUEUE = 1_000_000;

/** How many publishers are remembered, and how many events of each. A publisher repeats only what is in its window. */
const [PUBLISHERS, PER_PUBLISHER] = [256, 512];

/** The id that a publisher gives an event of its own: the publisher's id and a serial number. */
const PUBLISHED = /^([\da-f-]{36})\.(\d{1,15})$/;

/** Receipts as a checkpoint holds them. */
export interface StoredReceipts {
  readonly v: 1;
  /** For each queue its floor, and the sequence number and the time of each event in turn. */
  readonly queues: Array<[queue: string, floor: QueueFloor, places: number[]]>;
  readonly publishers: Array<[publisher: string, serials: number[]]>;
}

interface QueueReceipts {
  floor: QueueFloor;
  /** The times of events, by their sequence numbers. */
  readonly times: Map<number, number>;
}

/**
 * Which events from queues a partition has dealt with, so that it can tell a repeat however late that comes. An event is
 * repeated where its acknowledgement was lost, which its place shows, or where its publisher's confirmation was lost,
 * which its id shows.
 *
 * An event leaves its queue only after the log has it. So all that is below a queue's floor stands earlier in the log
 * than the news of that floor, and needs no receipt of its own.
 */
export class Receipts {
  readonly #queues = new Map<string, QueueReceipts>();
  /** The longest silent first. */
  readonly #publishers = new Map<string, Set<number>>();
  #added: QueuePlace[] = [];

  has({ queue, sequence, time, id }: QueuePlace): boolean {
    const known = this.#queues.get(queue);
    if (known && (known.times.get(sequence) === time || isBelow(known.floor, sequence, time))) return true;
    const published = PUBLISHED.exec(id ?? "");
    return published !== null && this.#publishers.get(published[1])?.has(Number(published[2])) === true;
  }

  add(place: QueuePlace): void {
    this.#addPlaces(place.queue, place.floor, [place.sequence, place.time]);
    const published = PUBLISHED.exec(place.id ?? "");
    if (published) this.#addSerials(published[1], [Number(published[2])]);
    this.#added.push(place);
  }

  /** Returns all receipts, or those added since the last call. It returns nothing where there are none. */
  write(full: boolean): StoredReceipts | undefined {
    const added = this.#added;
    this.#added = [];
    if (!full) return added.length > 0 ? this.#changesOf(added) : undefined;
    if (this.#queues.size === 0) return undefined;
    return {
      v: 1,
      queues: Array.from(this.#queues, ([queue, { floor, times }]) => [queue, floor, [...times].flat()]),
      publishers: Array.from(this.#publishers, ([publisher, serials]) => [publisher, [...serials]]),
    };
  }

  /** Adds receipts from a checkpoint. It throws `UnknownVersion`. */
  read(stored: StoredReceipts): void {
    versionedFields("receipts", stored);
    const { queues, publishers } = stored;
    for (const [queue, floor, places] of queues) this.#addPlaces(queue, floor, places);
    for (const [publisher, serials] of publishers) this.#addSerials(publisher, serials);
  }

  #changesOf(added: QueuePlace[]): StoredReceipts {
    const published = added.map(({ id }) => PUBLISHED.exec(id ?? "")).filter((it) => it !== null);
    return {
      v: 1,
      queues: Array.from(groupBy(added, ({ queue }) => queue), ([queue, places]) => {
        return [queue, this.#queues.get(queue)!.floor, places.flatMap(({ sequence, time }) => [sequence, time])];
      }),
      publishers: Array.from(groupBy(published, ([, publisher]) => publisher), ([publisher, ids]) => {
        return [publisher, ids.map(([, , serial]) => Number(serial))];
      }),
    };
  }

  #addPlaces(queue: string, floor: QueueFloor, places: number[]): void {
    const known = this.#queues.get(queue) ?? { floor, times: new Map<number, number>() };
    const { times, floor: before } = known;
    this.#queues.set(queue, known);
    for (let at = 0; at < places.length; at += 2) times.set(places[at], places[at + 1]);
    if ((floor.until - before.until || floor.sequence - before.sequence) > 0) known.floor = floor;
    if (known.floor.sequence !== before.sequence) {
      for (const [sequence, time] of times) if (isBelow(known.floor, sequence, time)) times.delete(sequence);
    }
    dropOldest(times, PER_QUEUE);
  }

  #addSerials(publisher: string, serials: number[]): void {
    const known = this.#publishers.get(publisher) ?? new Set();
    this.#publishers.delete(publisher);
    this.#publishers.set(publisher, known);
    for (const serial of serials) known.add(serial);
    dropOldest(known, PER_PUBLISHER);
    dropOldest(this.#publishers, PUBLISHERS);
  }
}

function isBelow(floor: QueueFloor, sequence: number, time: number): boolean {
  return sequence < floor.sequence && floor.since <= time && time <= floor.until;
}

/**
 * Cuts a map or a set down to its newest `keep` keys, once it has an eighth more than that. Finding the oldest key means
 * walking past all that were deleted before it, so dropping one at a time would be quadratic.
 */
export function dropOldest<K>(items: Map<K, unknown> | Set<K>, keep: number): void {
  if (items.size <= keep * 1.125) return;
  for (const key of items.keys()) {
    if (items.size <= keep) return;
    items.delete(key);
  }
}
