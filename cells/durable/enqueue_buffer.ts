/**
 * The events that were sent to a durable cell and are not stored yet.
 *
 * Each commit takes the oldest. What must hold: they reach the store in the order in which they came, and a sender
 * hears that its event is accepted only after the commit.
 */
import type { NewEvent } from "../../store/internal.ts";
import { StoreUnavailable } from "../../store/mod.ts";
import type { Acknowledger } from "../api/event.ts";
import type { RunningCell } from "../kernel/cell.ts";
import { Receipt } from "../messaging/receipt.ts";
import { decodeEvent, envelopeOf, type EventParts, type ReplyAddress } from "./formats.ts";

/** With this much waiting for a commit, senders wait for room. */
const MOST_EVENTS = 2048;
const MOST_BYTES = 32 * 2 ** 20;

/** An event, and who waits to hear of it. */
export interface Arrival {
  readonly event: NewEvent;
  readonly parts?: EventParts | undefined;
  /** It is taken off once its sender has been told of a failure, while the event may yet be stored. */
  acknowledger: Acknowledger | undefined;
  /** The address in its data, if it is a request. */
  readonly reply: ReplyAddress | undefined;
  /** When it came, on the monotonic clock. */
  readonly time: number;
}

export class EnqueueBuffer {
  bytes = 0;
  /** How many are requests. */
  requests = 0;
  #arrivals: Arrival[] = [];
  /** How many of the first a commit has taken. */
  #taken = 0;

  constructor(readonly cell: RunningCell) {}

  get size(): number {
    return this.#arrivals.length;
  }

  get isCrowded(): boolean {
    return this.size >= MOST_EVENTS || this.bytes >= MOST_BYTES;
  }

  add(arrival: Arrival): void {
    this.#arrivals.push(arrival);
    this.#count(arrival, 1);
  }

  /** Returns the oldest, up to the one with which their sizes reach `bytes`. They stay until `remove`. */
  take(rows: number, bytes: number): Arrival[] {
    const most = Math.min(rows, this.size);
    this.#taken = 0;
    const ids = new Set<string>();
    for (let left = bytes; this.#taken < most && left > 0; this.#taken++) {
      const { id, replaces, repeat, size } = this.#arrivals[this.#taken].event;
      // What it is to replace must be stored first.
      if (id !== undefined && ids.size === ids.add(id).size && (replaces ?? repeat)) break;
      left -= size;
    }
    return this.#arrivals.slice(0, this.#taken);
  }

  /** Like `take`, as far as they are requests that need no row. */
  takeRequests(rows: number): Arrival[] {
    const end = this.#arrivals.findIndex(({ event, acknowledger }) => !event.mayBypass || acknowledger === undefined);
    return this.take(end < 0 ? rows : Math.min(rows, end), Infinity);
  }

  /** Those that were taken are stored. */
  remove(): void {
    for (const arrival of this.#arrivals.splice(0, this.#taken)) this.#count(arrival, -1);
    this.#taken = 0;
  }

  /**
   * Tells the senders who wait that the store has failed, and returns whether there were any. While it cannot be
   * reached, they wait for the cell's `emitTimeout`. What a cell has emitted has nobody to tell, and is kept.
   */
  refuse(error: unknown, isInDoubt: boolean): boolean {
    const { cell, size } = this;
    const cameBefore = error instanceof StoreUnavailable
      ? cell.network.timers.now - cell.settings.emitTimeout
      : Infinity;
    this.#arrivals = this.#arrivals.filter((arrival, index) => {
      const { acknowledger, time } = arrival;
      if (!isAwaited(acknowledger) || time > cameBefore) return true;
      arrival.acknowledger = undefined;
      acknowledger.lost(cell, error);
      // A commit whose end is unknown is made again as it is.
      if (isInDoubt && index < this.#taken) return true;
      this.#count(arrival, -1);
      return false;
    });
    return this.size < size;
  }

  /** Gives up all that is not stored, because the cell has ended. */
  discard(reason: unknown): void {
    const { cell } = this;
    this.bytes = this.requests = this.#taken = 0;
    for (const { acknowledger, event } of this.#arrivals.splice(0)) {
      if (isAwaited(acknowledger)) acknowledger.lost(cell, reason);
      else cell.leaveUndone(envelopeOf(decodeEvent(event.data), acknowledger), reason);
    }
  }

  #count({ event, reply }: Arrival, sign: 1 | -1): void {
    this.bytes += sign * event.size;
    if (reply !== undefined) this.requests += sign;
  }
}

export function isAwaited(acknowledger: Acknowledger | undefined): acknowledger is Acknowledger {
  return acknowledger instanceof Receipt || acknowledger?.isRequest === true;
}
