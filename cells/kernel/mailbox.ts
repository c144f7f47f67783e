/**
 * A cell's bounded queue of events, and those who wait for room in it.
 *
 * This file owns the events, the overflow policies and the dispatcher's count of full mailboxes. What must hold: every
 * event given to `deliver` is counted once, and is either queued or a dead letter; waiters are served in order.
 * Senders call `deliver`, and only the mailbox's own cell calls `take`.
 */
import type { RunningCell } from "./cell.ts";
import { Inactive, MailboxFull, type Stopping } from "../api/errors.ts";
import type { Envelope } from "../api/event.ts";
import { LinkedQueue, type QueueNode, RingBuffer } from "../../loop/internal.ts";

/** How far past its capacity emits that never wait can push a mailbox. */
export const OVERSHOOT = 100_000;

/** More than any mailbox holds, and still a small integer, which `Infinity` is not. */
const NEVER = 2 ** 30;

/** A sender that waits for room. The other kind of waiter is a cell that is blocked. */
export interface WaitingSender {
  readonly event: Envelope | undefined;
  /** Set if the sender is a behavior. */
  readonly invocation: object | undefined;
  /** Ends the wait, and puts the event in. */
  admit(): void;
  /** Ends the wait with an error. */
  refuse(error: Inactive | Stopping): void;
}

type Waiter = RunningCell | WaitingSender;

/** The mailbox of one cell. */
export class Mailbox {
  protected given = 0;
  /** How many accepted events never stood in the queue. */
  #rejected = 0;
  readonly events: RingBuffer<Envelope> = new RingBuffer();
  /** Below this size an event goes straight in. It is zero while the mailbox is closed, to save a second test. */
  #capacity = 0;
  /** The size at which senders wait. */
  #waitAt = NEVER;
  #waiters: LinkedQueue<Waiter> | undefined;

  constructor(readonly cell: RunningCell) {}

  /** How many events it was given, whatever became of them. */
  get accepted(): number {
    return this.given;
  }

  /** How many events have entered the queue. */
  get enqueued(): number {
    return this.given - this.#rejected;
  }

  /** How many events have left the queue. */
  get dequeued(): number {
    return this.enqueued - this.events.size;
  }

  /** How many events wait in it. */
  get depth(): number {
    return this.events.size;
  }

  get isOpen(): boolean {
    return this.#capacity > 0;
  }

  /** Whether it makes senders wait. */
  get isFull(): boolean {
    return this.events.size >= this.#waitAt;
  }

  /** Whether an event from outside can go in now, without overflowing or passing a waiter. */
  get hasRoom(): boolean {
    return this.events.size < this.#capacity && !this.hasWaiters;
  }

  get hasWaiters(): boolean {
    return this.#waiters !== undefined && this.#waiters.first !== undefined;
  }

  open(): void {
    const { capacity, overflow } = this.cell.settings;
    this.#capacity = capacity;
    this.#waitAt = overflow === "wait" ? capacity : NEVER;
  }

  /** Applies the cell's settings again, to an open mailbox that may hold events. */
  resize(): void {
    const wasFull = this.isFull;
    this.open();
    this.cell.dispatcher.fullMailboxes += Number(this.isFull) - Number(wasFull);
    this.admit();
  }

  /** Returns the count of accepted events, and sets it to zero. */
  takeAccepted(): number {
    const accepted = this.given;
    this.given = 0;
    this.#rejected -= accepted;
    return accepted;
  }

  /** Takes no more events. Those inside stay, and the waiters are sent away. */
  close(): void {
    if (this.isFull) this.cell.dispatcher.fullMailboxes--;
    this.#capacity = 0;
    this.#waitAt = NEVER;
    for (const waiter of this.waiting()) {
      if ("event" in waiter) waiter.refuse(new Inactive("cell", this.cell.id));
      else waiter.unblock();
    }
  }

  /** Accepts an event without waiting. It gives false only at the hard limit, where the event is a dead letter. */
  deliver(event: Envelope): boolean {
    const { events, events: { size } } = this;
    this.given++;
    // Most events neither wake the cell nor fill its mailbox, and so skip both tests.
    if (size > 0 && size + 1 < this.#capacity) events.push(event);
    else if (size < this.#capacity) this.#push(event);
    else return this.#overflow(event);
    return true;
  }

  /** Accepts an event whatever the capacity: one that was accepted before, and is sent again. */
  force(event: Envelope): void {
    this.given++;
    this.#push(event);
  }

  /** Counts an event that has reached the cell without standing in the queue. */
  countBypass(): void {
    this.given++;
    this.#rejected++;
  }

  /** Has an event that has left the queue count as never accepted. */
  uncount(): void {
    this.given--;
    this.#rejected--;
  }

  /** Puts the events that wait into another order. */
  reorder(events: ReadonlyArray<Envelope>): void {
    while (this.events.size > 0) this.events.shift();
    for (const event of events) this.events.push(event);
  }

  /** Takes the oldest event. The mailbox must not be empty. */
  take(): Envelope {
    if (this.events.size === this.#waitAt) this.cell.dispatcher.fullMailboxes--;
    const event = this.events.shift();
    if (this.#waiters !== undefined) this.admit();
    return event;
  }

  /** Returns the error for a sender whom it has no room for. */
  fullError(): MailboxFull {
    return new MailboxFull(this.cell.id, this.cell.settings.capacity);
  }

  addWaiter(waiter: Waiter): QueueNode<Waiter> {
    this.#waiters ??= new LinkedQueue();
    return this.#waiters.push(waiter);
  }

  waiting(): ReadonlyArray<Waiter> {
    return this.#waiters?.toArray() ?? [];
  }

  /**
   * Hands out the room that there is. Only one cell is woken, and it calls this again after its turn: waking a thousand
   * for one free slot would cost a thousand turns for each event.
   */
  admit(): void {
    while (!this.isFull) {
      const waiter = this.#waiters?.first?.value;
      if (waiter === undefined) {
        this.#waiters = undefined;
        return;
      }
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
      this.reject(event, new Inactive("cell", cell.id));
    } else if (overflow === "dropOldest") {
      this.#push(event);
      cell.deadLetter(this.events.shift(), this.overflowError());
    } else if (overflow !== "wait") {
      this.reject(event, this.overflowError());
    } else if (this.events.size < capacity + OVERSHOOT) {
      this.#push(event);
    } else {
      this.reject(event, new MailboxFull(cell.id, capacity + OVERSHOOT));
      return false;
    }
    return true;
  }

  protected reject(event: Envelope, reason: unknown): void {
    this.#rejected++;
    this.cell.deadLetter(event, reason);
  }

  /** One error serves every drop, since making its stack would be the dearest part of shedding load. */
  protected overflowError(): MailboxFull {
    return this.cell.ensureCold().overflowError ??= this.fullError();
  }
}
