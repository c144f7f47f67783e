import { Inactive, type MailboxFull } from "../api/errors.ts";
import type { Envelope } from "../api/event.ts";
import { Topics } from "../api/topics.ts";
import { Mailbox } from "../kernel/mailbox.ts";

/** What a mailbox needs of the executor that keeps its events. */
export interface Intake {
  readonly depth: number;
  readonly hasRoom: boolean;
  /** Takes an event, and follows the overflow policy. It returns false only at the hard limit. */
  accept(event: Envelope): boolean;
  /** Takes an event whatever the bounds. */
  force(event: Envelope): void;
  fullError(): MailboxFull;
  /** Returns how many events count as accepted, where the mailbox was given this many. */
  countAccepted(given: number): number;
}

/** The mailbox of a cell with an executor. It keeps the senders who wait, and the executor keeps the events. */
export class ExecutorMailbox extends Mailbox {
  #intake: Intake | undefined;
  #isFull = false;
  /** Each sender that is let in updates the executor, which must not let in the next from inside that call. */
  #isAdmitting = false;

  /** Passes events to the executor of a new start. */
  connect(intake: Intake): void {
    this.#intake = intake;
  }

  override get accepted(): number {
    return this.#intake?.countAccepted(this.given) ?? this.given;
  }

  override get depth(): number {
    return this.#intake?.depth ?? 0;
  }

  override get isFull(): boolean {
    return this.#isFull;
  }

  override get hasRoom(): boolean {
    return this.isOpen && this.#intake!.hasRoom && !this.hasWaiters;
  }

  override takeAccepted(): number {
    const { accepted } = this;
    super.takeAccepted();
    return accepted;
  }

  override close(): void {
    super.close();
    this.#isFull = false;
  }

  override deliver(event: Envelope): boolean {
    const { cell } = this;
    this.given++;
    if (!this.isOpen) {
      cell.deadLetter(event, new Inactive("cell", cell.id));
      return true;
    }
    // The cell says that it is there, and how it is doing, however busy its keys are.
    if (event.isRequest && isStandard(event.topic)) {
      cell.countProcessed(event);
      return cell.answerStandard(event);
    }
    const isAccepted = this.#intake!.accept(event);
    this.#noteFullness();
    return isAccepted;
  }

  override force(event: Envelope): void {
    this.given++;
    this.#intake!.force(event);
  }

  override fullError(): MailboxFull {
    return this.#intake!.fullError();
  }

  /** Takes note of the executor's room, and hands it out. */
  update(): void {
    this.#noteFullness();
    if (this.#isFull || !this.hasWaiters || this.#isAdmitting) return;
    this.#isAdmitting = true;
    this.admit();
    this.#isAdmitting = false;
  }

  #noteFullness(): void {
    const isFull = !this.#intake!.hasRoom && this.isOpen && this.cell.settings.overflow === "wait";
    if (isFull === this.#isFull) return;
    this.#isFull = isFull;
    this.cell.dispatcher.fullMailboxes += isFull ? 1 : -1;
  }
}

function isStandard(topic: string): boolean {
  return topic === Topics.ping || topic === Topics.status;
}
