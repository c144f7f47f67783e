import type { Effect } from "../../../loop/effect.ts";
import {
  type AnyContext,
  Attempt,
  type Due,
  type Envelope,
  ForwardingContext,
  OVERSHOOT,
  startTimer,
} from "../../internal.ts";
import { type CellRef, type CellTimer, MailboxFull, NotDurable } from "../../mod.ts";
import type { EmitReport, ScheduleReport } from "../messages.ts";
import { packPayload } from "../packing.ts";
import type { Guest } from "./guest.ts";
import { Receipt } from "./receipt.ts";

/** The context of a behavior in a worker. Its Effects are those of the worker's own cell, and events go to the real one. */
export class WorkerContext extends ForwardingContext {
  readonly #guest: Guest;
  readonly #attempt: Attempt | undefined;
  /** The event of its attempt. It stays when that has ended. */
  readonly #receipt: Receipt | undefined;

  constructor(guest: Guest, inner: AnyContext, receipt?: Receipt) {
    super(inner);
    this.#guest = guest;
    this.#attempt = inner instanceof Attempt ? inner : undefined;
    this.#receipt = receipt;
  }

  override get subscribers(): ReadonlyArray<string> {
    return this.#guest.subscribers;
  }

  override get attempt(): number {
    return (this.#receipt ?? this.#source)?.details?.attempt ?? 1;
  }

  override get hasRoom(): boolean {
    return !this.#guest.outbox.isSpent;
  }

  override deliver(event: Envelope, to: CellRef | undefined): void {
    const { topic, acknowledger } = event;
    const passes = acknowledger instanceof Receipt ? acknowledger.number : undefined;
    const target = to === undefined ? undefined : String(typeof to === "object" ? to.id : to);
    const source = this.#source?.number;
    this.#report(["emit", topic, packPayload(event), source, passes, event.isRequest, target], source);
  }

  override setSchedule(event: Envelope, due: Due, name: string | undefined, key?: string): void {
    const source = this.#source?.number;
    this.#report(["schedule", source, key ?? this.#lastingKey, name, due, event.topic, packPayload(event)], source);
  }

  override cancelSchedule(name: string, key?: string): void {
    const source = this.#source?.number;
    this.#report(["cancel", source, key ?? this.#lastingKey, name], source);
  }

  override setTimer(millis: number, repeats: boolean, work: () => unknown): CellTimer {
    const guest = this.#guest;
    if (guest.setup.attempts?.isDurable) {
      throw new NotDurable(this.id, "call after or every, as a function cannot be stored", "Use context.schedule");
    }
    if (this.#isAbandoned) return super.setTimer(millis, repeats, work);
    return startTimer(guest.cell!, millis, repeats, work, (enqueue) => guest.reportDue(enqueue));
  }

  override roomFor(): Effect.Effect<void> | undefined {
    return this.hasRoom ? undefined : this.#guest.outbox.credit;
  }

  get #source(): Receipt | undefined {
    return this.currentEvent?.acknowledger as Receipt | undefined; // Only the host sends to the worker's cell.
  }

  /** A context that is kept after its attempt still acts under that attempt's key. */
  get #lastingKey(): string | undefined {
    return this.#receipt?.details?.lane;
  }

  get #isAbandoned(): boolean {
    return (this.#attempt ?? this.#guest.executor?.callingAttempt)?.isAbandoned === true;
  }

  #report(report: EmitReport | ScheduleReport, source: number | undefined): void {
    const { outbox } = this.#guest;
    if (this.#isAbandoned) return;
    if (outbox.debt >= OVERSHOOT) throw new MailboxFull(this.id, OVERSHOOT);
    outbox.spend(report, source !== undefined);
  }
}
