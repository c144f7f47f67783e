import type { RunningCell } from "./cell.ts";
import { Inactive, MailboxFull } from "../api/errors.ts";
import type { Envelope } from "../api/event.ts";
import { LinkedQueue, type QueueNode, RingBuffer } from "../../loop/internal.ts";
import type { Put } from "../messaging/pending_send.ts";

/** How far past its capacity emits that never wait can push a mailbox. */
export const OVERSHOOT = 100_000;

/** More than any mailbox holds, and still a small integer, which `Infinity` is not. */
const NEVER = 2 ** 30;

/** A cell's bounded queue of events, and the line of those who wait for room in it. */
export class Mailbox {
  /** How many events were given to it, whatever became of them. */
  accepted = 0;
  readonly events: RingBuffer<Envelope> = new RingBuffer();
  /** Below this size an event goes straight in. It is zero while the mailbox is closed, to save a second test. */
  #straightBelow = 0;
  /** The size at which senders wait. */
  #waitAt = NEVER;
  #line: LinkedQueue<RunningCell | Put> | undefined;

  constructor(readonly cell: RunningCell) {}

  get isOpen(): boolean {
    return this.#straightBelow > 0;
  }

  /** Whether it makes senders wait. */
  get isFull(): boolean {
    return this.events.size >= this.#waitAt;
  }

  /** Whether an event from outside can go in now, without overflowing or passing anyone in the line. */
  get hasRoom(): boolean {
    return this.events.size < this.#straightBelow && !this.hasLine;
  }

  get hasLine(): boolean {
    return this.#line?.first !== undefined;
  }

  open(): void {
    const { capacity, overflow } = this.cell.settings;
    this.#straightBelow = capacity;
    this.#waitAt = overflow === "wait" ? capacity : NEVER;
  }

  /** Takes no more events. Those inside stay, and those in the line are sent away. */
  close(): void {
    if (this.isFull) this.cell.dispatcher.fullMailboxes--;
    this.#straightBelow = 0;
    this.#waitAt = NEVER;
    for (const waiter of this.waiting()) {
      if ("event" in waiter) waiter.refuse(new Inactive("cell", this.cell.id));
      else waiter.unblock();
    }
  }

  /** Accepts an event without waiting. It gives false only at the hard limit, where the event is a dead letter. */
  deliver(event: Envelope): boolean {
    const { events, events: { size } } = this;
    this.accepted++;
    // Most events neither wake the cell nor fill its mailbox, and so skip both tests.
    if (size > 0 && size + 1 < this.#straightBelow) events.push(event);
    else if (size < this.#straightBelow) this.#push(event);
    else return this.#overflow(event);
    return true;
  }

  /** Takes the oldest event. The mailbox must not be empty. */
  take(): Envelope {
    if (this.events.size === this.#waitAt) this.cell.dispatcher.fullMailboxes--;
    const event = this.events.shift();
    if (this.#line !== undefined) this.admit();
    return event;
  }

  join(waiter: RunningCell | Put): QueueNode<RunningCell | Put> {
    return (this.#line ??= new LinkedQueue()).push(waiter);
  }

  waiting(): ReadonlyArray<RunningCell | Put> {
    return this.#line?.toArray() ?? [];
  }

  /**
   * Hands out the room that there is. Only one cell is woken, and it calls this again after its turn: waking a thousand
   * for one free slot would cost a thousand turns for each event.
   */
  admit(): void {
    while (!this.isFull) {
      const waiter = this.#line?.first?.value;
      if (waiter === undefined) return void (this.#line = undefined);
      if (!("event" in waiter)) return waiter.unblock(this);
      waiter.admit();
    }
  }

  #push(event: Envelope): void {
    this.events.push(event);
    if (this.events.size === this.#waitAt) this.cell.dispatcher.fullMailboxes++;
    this.cell.wake();
  }

  #overflow(event: Envelope): boolean {
    const { cell } = this;
    const { capacity, overflow } = cell.settings;
    if (!this.isOpen) {
      cell.deadLetter(event, new Inactive("cell", cell.id));
    } else if (overflow !== "wait") {
      // One error serves every drop, since making its stack would be the dearest part of shedding load.
      const reason = cell.extras.overflowed ??= new MailboxFull(cell.id, capacity);
      if (overflow === "dropOldest") this.#push(event);
      cell.deadLetter(overflow === "dropOldest" ? this.events.shift() : event, reason);
    } else if (this.events.size < capacity + OVERSHOOT) {
      this.#push(event);
    } else {
      cell.deadLetter(event, new MailboxFull(cell.id, capacity + OVERSHOOT));
      return false;
    }
    return true;
  }
}
