/**
 * The events that were sent to a durable cell and are not stored yet.
 *
 * Each round takes the oldest. What must hold: they reach the store in the order in which they came; a sender hears that
 * its event is accepted only after the commit; an id is claimed in the same commit as its event.
 */
import { RingBuffer } from "../../loop/internal.ts";
import type { IdRow } from "../../store/internal.ts";
import { StoreUnavailable } from "../../store/mod.ts";
import { Envelope } from "../api/event.ts";
import type { RunningCell } from "../kernel/cell.ts";
import { Receipt } from "../messaging/receipt.ts";
import type { Batch } from "./batch.ts";
import type { Committer } from "./committer.ts";
import { refuseScene, timeOf } from "./durable_attempt.ts";
import { decodeEvent, encodeEvent, encodeName, newId, sizeOf, withReply } from "./formats.ts";
import type { Sharing } from "./sharing.ts";
import type { Arrival } from "./stored_task.ts";

/** The most bytes that one commit takes. */
const MOST_TAKEN_BYTES = 8 * 2 ** 20;

/** With this much waiting for a commit, senders wait for room. */
const MOST_WAITING = 2048;
const MOST_WAITING_BYTES = 32 * 2 ** 20;

/** What the arrivals need of their cell. */
export interface ArrivalsHost {
  readonly cell: RunningCell;
  readonly committer: Committer;
  readonly sharing: Sharing;
  /** Returns the encoded key of an event. It throws. */
  keyOf(event: Envelope): string | null;
  /** A request has been stored, and its caller waits on. */
  awaitStored(request: NonNullable<Arrival["acknowledger"]>): void;
}

export class Arrivals {
  bytes = 0;
  readonly #queue = new RingBuffer<Arrival>();
  /** Those that the round has taken. They stay here until a commit has them. */
  #taken: Arrival[] = [];
  /** The claims among those that the store knows. */
  #known = new Set<string>();

  constructor(readonly host: ArrivalsHost) {}

  get size(): number {
    return this.#queue.size + this.#taken.length;
  }

  get isCrowded(): boolean {
    return this.size >= MOST_WAITING || this.bytes >= MOST_WAITING_BYTES;
  }

  /** When the first of those came that the round has taken. */
  get oldestTime(): number {
    return this.#taken[0]?.time ?? 0;
  }

  /** The requests that the round has taken. */
  get requests(): Arrival[] {
    return this.#taken.filter(({ acknowledger }) => acknowledger?.isRequest);
  }

  /** Encodes an event for the next commit. One that cannot be stored is refused. */
  add(event: Envelope): void {
    const { cell, committer: { now } } = this.host;
    const { acknowledger } = event;
    const receipt = acknowledger instanceof Receipt ? acknowledger : undefined;
    const { id, due } = receipt?.delivery ?? {};
    receipt?.expect();
    try {
      refuseScene(cell.id, event);
      const key = this.host.keyOf(event);
      const claim = id === undefined ? undefined : encodeName("id", id);
      const data = encodeEvent(event, id ?? event.knownId ?? newId(), id !== undefined);
      const time = due === undefined ? 0 : timeOf(due, now);
      const size = sizeOf(data);
      this.resend({
        key,
        name: null,
        data,
        size,
        acknowledger,
        claim,
        due: time > now ? time : 0,
        time: now,
        isRefused: false,
      });
    } catch (error) {
      if (receipt || event.isRequest) acknowledger!.lost(cell, error);
      else cell.deadLetter(event, error, { isForeign: true });
    }
  }

  /** Adds an arrival, such as a request whose shard was lost before its commit. */
  resend(arrival: Arrival): void {
    this.#queue.push(arrival);
    this.bytes += arrival.size;
  }

  /** Takes the oldest for this round, and looks their ids up. */
  async read(): Promise<void> {
    const { committer, sharing, cell } = this.host;
    let bytes = this.#taken.reduce((sum, { size }) => sum + size, 0);
    while (this.#queue.size > 0 && this.#taken.length < committer.batchRows && bytes < MOST_TAKEN_BYTES) {
      const arrival = this.#queue.shift();
      this.#taken.push(arrival);
      bytes += arrival.size;
    }
    const claims = [...new Set(this.#taken.flatMap(({ claim }) => claim ?? []))];
    if (claims.length === 0) return;
    const rows = await committer.session.readIds(sharing.stored.cell, claims);
    const expired = expiryOf(cell, committer.now);
    this.#known = new Set(rows.flatMap((row) => isRemembered(row, expired) ? row.id : []));
  }

  /** Offers each request that no arrival of its key precedes to `run`, which returns whether it has taken it. */
  runRequests(run: (arrival: Arrival) => boolean): void {
    const preceded = new Set<string | null>();
    this.#taken = this.#taken.filter((arrival) => {
      const isRun = arrival.acknowledger?.isRequest && !preceded.has(arrival.key) && run(arrival);
      if (isRun) this.bytes -= arrival.size;
      else if (arrival.due === 0) preceded.add(arrival.key);
      return !isRun;
    });
  }

  write(batch: Batch): void {
    const { cell, committer: { replies }, sharing } = this.host;
    const taken = this.#taken;
    if (taken.length === 0) return;
    const claimed = new Set(this.#known);
    const expired = expiryOf(cell, batch.now);
    for (const arrival of taken) {
      const { acknowledger, claim, key, due } = arrival;
      if (claim !== undefined) {
        if (claimed.has(claim)) continue;
        claimed.add(claim);
        batch.changes.claimIds.push({ cell: sharing.stored.cell, id: claim, expired });
      }
      const data = acknowledger?.isRequest ? withReply(arrival.data, replies.addressOf(acknowledger)) : arrival.data;
      sharing.write(batch, sharing.queueFor(key), data === arrival.data ? arrival : { ...arrival, data }, due);
    }
    batch.afterCommit(() => {
      this.#known.clear();
      for (const { acknowledger, size, isRefused } of this.#taken.splice(0)) {
        this.bytes -= size;
        if (isRefused) continue;
        if (acknowledger?.isRequest) this.host.awaitStored(acknowledger);
        else acknowledger?.handled(cell);
      }
    });
  }

  /**
   * Tells the senders who wait that the store has failed, and returns whether there were any. While it cannot be
   * reached, they wait for the cell's `emitTimeout`. What a cell has emitted has nobody to tell, and is kept.
   */
  refuse(error: unknown): boolean {
    const { cell, committer } = this.host;
    const isUnknown = error instanceof StoreUnavailable;
    const cameBefore = isUnknown ? committer.now - cell.settings.emitTimeout : Infinity;
    const refuses = (arrival: Arrival): boolean => isAwaited(arrival) && arrival.time <= cameBefore;
    const refuse = (arrival: Arrival): void => {
      if (!arrival.isRefused) arrival.acknowledger!.lost(cell, error);
      arrival.isRefused = true;
    };
    const refused = this.#taken.filter(refuses);
    refused.forEach(refuse);
    // A commit whose end is unknown is made again as it is.
    if (!isUnknown) {
      this.#taken = this.#taken.filter((arrival) => !refuses(arrival));
      for (const { size } of refused) this.bytes -= size;
      return refused.length > 0;
    }
    for (let left = this.#queue.size; left > 0; left--) {
      const arrival = this.#queue.shift();
      if (!refuses(arrival)) this.#queue.push(arrival);
      else {
        this.bytes -= arrival.size;
        refuse(arrival);
      }
    }
    return false;
  }

  /** Gives up all that is not stored, because the cell has ended. */
  discard(reason: unknown): void {
    const { cell } = this.host;
    const arrivals = this.#taken.splice(0);
    while (this.#queue.size > 0) arrivals.push(this.#queue.shift());
    this.bytes = 0;
    for (const arrival of arrivals) {
      if (arrival.isRefused) continue;
      const { id, topic, payload } = decodeEvent(arrival.data);
      if (isAwaited(arrival)) arrival.acknowledger!.lost(cell, reason);
      else cell.leaveUndone(new Envelope(topic, payload, undefined, arrival.acknowledger, undefined, id), reason);
    }
  }
}

/** Returns the time at or before which an id that is done is forgotten. */
export function expiryOf(cell: RunningCell, now: number): number {
  return Math.max(-1, Math.floor(now - cell.settings.rememberIds.within));
}

export function isRemembered(row: IdRow | undefined, expired: number): row is IdRow {
  return row !== undefined && (row.ended === null || row.ended > expired);
}

function isAwaited({ acknowledger }: Arrival): boolean {
  return acknowledger instanceof Receipt || acknowledger?.isRequest === true;
}
