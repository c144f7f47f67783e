/**
 * What a durable cell owes to cells outside its store, and to `onDeadLetter`.
 *
 * Each such event gets a row with the commit of the attempt that caused it. It is delivered after that commit, and
 * removed once its recipient has ended it. What must hold: a row outlives every delivery that a stop or a kill cuts off.
 */
import type { Exit } from "../../loop/effect.ts";
import { openEventsOf } from "../messaging/open_events.ts";
import type { OutboxRow, Report, Work } from "../../store/internal.ts";
import { CellTimeout, Stopping } from "../api/errors.ts";
import type { Acknowledger, Envelope } from "../api/event.ts";
import { ReplySlot } from "../api/reply_slot.ts";
import type { RunningCell } from "../kernel/cell.ts";
import { codecOf, decodeEvent, decodeName, decodeNotice, envelopeOf, letterOf, type ReplyAddress } from "./formats.ts";
import { type Answer, type Replies, StoredRequest } from "./replies.ts";

/** With this many deliveries under way, the cell starts no more events. */
const MOST_IN_FLIGHT = 1024;

/** The recipient of a dead letter's notice. No cell's id encodes so. */
export const ON_DEAD_LETTER = "";

/** Whether a subscriber is one of a cell's readers, from `listen`. */
export function isReader(cell: RunningCell, id: string): boolean {
  return id.startsWith(`${cell.id}→reader`);
}

/** What the outbox needs of its worker. */
export interface OutboxOwner {
  readonly replies: Replies;
  /** Has an answer sent with the next commit. */
  sendAnswer(answer: Answer): void;
  update(): void;
}

export class Outbox {
  /** How many rows no worker is delivering, by encoded recipient. */
  #owed: Readonly<Record<string, number>> = {};
  #inFlight = 0;
  readonly #removed: number[] = [];
  readonly #released: number[] = [];
  readonly #values = codecOf({ at: (address) => this.#requestAt(address) });

  constructor(readonly cell: RunningCell, readonly owner: OutboxOwner) {}

  get isFull(): boolean {
    return this.#inFlight >= MOST_IN_FLIGHT;
  }

  get hasChanges(): boolean {
    return this.#removed.length + this.#released.length > 0;
  }

  /** What is owed to cells that are not there, by their ids. */
  get owed(): Record<string, number> {
    const entries = Object.entries(this.#owed).filter(([recipient]) => recipient !== ON_DEAD_LETTER);
    return Object.fromEntries(entries.map(([recipient, count]) => [decodeName(recipient), count]));
  }

  get hasOwed(): boolean {
    for (const _ in this.#owed) return true;
    return false;
  }

  /** The recipients who are owed something, and are there to take it. It comes before what is emitted later. */
  get deliverable(): string[] {
    return this.hasOwed
      ? Object.keys(this.#owed).filter((it) => it === ON_DEAD_LETTER || this.#find(it)?.mailbox.isOpen)
      : [];
  }

  /** A reader of `listen` has a new number each time, so any reader of the cell stands in for it. */
  lastingId(id: string): string {
    return isReader(this.cell, id) ? `${this.cell.id}→reader` : id;
  }

  /** Adds to a commit. With `mustCount`, what is owed may have changed. */
  write(work: Work, mayAdopt: boolean, mustCount: boolean): void {
    for (const serial of this.#removed) work.removeOutbox.push(serial);
    for (const serial of this.#released) work.releaseOutbox.push(serial);
    const adopt = mayAdopt && !this.isFull ? this.deliverable : [];
    if (mustCount || adopt.length + this.#released.length > 0) work.adopt = adopt;
  }

  take(work: Work, { owed, adopted }: Report): void {
    this.#removed.splice(0, work.removeOutbox.length);
    this.#released.splice(0, work.releaseOutbox.length);
    this.#owed = owed ?? this.#owed;
    for (const row of adopted) {
      try {
        this.#takeOver(row);
      } catch (error) {
        this.tell(row.serial, letterOf(row.data), error, 0);
      }
    }
  }

  /** Delivers a row that has been committed. */
  deliver(serial: number, data: string, recipient: RunningCell): void {
    const read = decodeEvent(data, this.#values);
    const event = envelopeOf(read, new Delivery(this, serial, recipient, read.reply && this.#requestAt(read.reply)));
    this.#inFlight++;
    // It is committed, so it must not fail at the hard limit. The full mailbox holds the cell up instead.
    if (recipient.mailbox.isFull) recipient.mailbox.force(event);
    else recipient.mailbox.deliver(event);
  }

  /** Reports a dead letter, and removes its notice once `onDeadLetter` has ended. */
  tell(serial: number, event: Envelope, reason: unknown, attempts: number): void {
    const onTold = (): void => {
      this.#removed.push(serial);
      this.owner.update();
    };
    this.cell.deadLetter(event, reason, { attempts, isForeign: true, onTold });
  }

  /** A recipient has ended an event, or with `isCutOff`, has been stopped before it could. */
  settle(serial: number, { id, network }: RunningCell, isCutOff: boolean): void {
    // A reader that leaves wants no more, and the next one has not asked for its events.
    const hasLeft = network.closedError === undefined && isReader(this.cell, id);
    this.#inFlight--;
    (isCutOff && !hasLeft ? this.#released : this.#removed).push(serial);
    this.owner.update();
  }

  /** Takes back the events that wait in their recipients' mailboxes. They are delivered after the next start. */
  recall(): void {
    const reason = new Stopping(this.cell.network.id);
    for (const recipient of this.#inFlight > 0 ? this.cell.network.cells.values() : []) {
      for (const { event: { acknowledger }, state, withdraw } of openEventsOf(recipient).reverse()) {
        if (
          !(acknowledger instanceof Delivery && acknowledger.outbox === this && acknowledger.recipient === recipient)
        ) continue;
        if (state !== "waiting" || acknowledger.isRequest) continue;
        withdraw!(reason);
        acknowledger.lost(recipient, reason);
      }
      recipient.executor?.update();
    }
  }

  #takeOver({ serial, recipient, data }: OutboxRow): void {
    if (recipient === ON_DEAD_LETTER) {
      const { event, reason, attempts } = decodeNotice(data);
      return this.tell(serial, event, reason, attempts);
    }
    const cell = this.#find(recipient);
    if (cell === undefined) this.#released.push(serial);
    else this.deliver(serial, data, cell);
  }

  #find(recipient: string): RunningCell | undefined {
    const { network, subscriptions } = this.cell;
    const id = decodeName(recipient);
    return network.find(id) ??
      subscriptions.all.map(({ mailbox }) => mailbox.cell).find((it) => this.lastingId(it.id) === id);
  }

  #requestAt(address: ReplyAddress): StoredRequest {
    return new StoredRequest(address, this.owner.replies, (answer) => this.owner.sendAnswer(answer));
  }
}

/** One event on its way to one recipient. */
class Delivery extends ReplySlot implements Acknowledger {
  #isSettled = false;

  constructor(
    readonly outbox: Outbox,
    readonly serial: number,
    readonly recipient: RunningCell,
    readonly request: StoredRequest | undefined,
  ) {
    super();
  }

  get isRequest(): boolean {
    return this.request !== undefined;
  }

  answer(outcome: Exit.Exit<unknown, unknown>): void {
    this.request?.answer(outcome);
    if (this.isRequest) this.end();
  }

  handled(cell: object): void {
    this.#settle(cell, false);
  }

  lost(cell: object, reason: unknown): void {
    const isStop = reason instanceof CellTimeout ? reason.waitedFor === "stop" : reason instanceof Stopping;
    const { mailbox, network, executor } = this.recipient;
    this.request?.lost(cell, reason);
    if (this.isRequest) this.end();
    this.#settle(cell, isStop || !mailbox.isOpen || (network.closedError !== undefined && executor !== undefined));
  }

  #settle(cell: object, isCutOff: boolean): void {
    if (cell !== this.recipient || this.#isSettled) return;
    this.#isSettled = true;
    this.outbox.settle(this.serial, this.recipient, isCutOff);
  }
}
