import type * as Effect from "effect/Effect";
import { type AnyContext, type Envelope, ForwardingContext, OVERSHOOT, startTimer } from "../../internal.ts";
import { type CellRef, type CellTimer, MailboxFull } from "../../mod.ts";
import { packPayload } from "../packing.ts";
import type { Guest } from "./guest.ts";
import { Receipt } from "./receipt.ts";

/** The context of a behavior in a worker. Its Effects are those of the worker's own cell, and events go to the real one. */
export class WorkerContext extends ForwardingContext {
  readonly #guest: Guest;

  constructor(guest: Guest, inner: AnyContext) {
    super(inner);
    this.#guest = guest;
  }

  override get subscribers(): ReadonlyArray<string> {
    return this.#guest.subscribers;
  }

  override get hasRoom(): boolean {
    return !this.#guest.outbox.isSpent;
  }

  override deliver(event: Envelope, to: CellRef | undefined): void {
    const { outbox } = this.#guest;
    if (outbox.debt >= OVERSHOOT) throw new MailboxFull(this.id, OVERSHOOT);
    const { topic, acknowledger } = event;
    const isForEvent = this.currentEvent !== undefined;
    const passes = acknowledger instanceof Receipt ? acknowledger.number : undefined;
    const target = to === undefined ? undefined : String(typeof to === "object" ? to.id : to);
    outbox.spend(["emit", topic, packPayload(event), isForEvent, passes, event.isRequest, target], isForEvent);
  }

  override setTimer(millis: number, repeats: boolean, work: () => unknown): CellTimer {
    const guest = this.#guest;
    return startTimer(guest.cell!, millis, repeats, work, (enqueue) => guest.reportDue(enqueue));
  }

  override roomFor(): Effect.Effect<void> | undefined {
    return this.hasRoom ? undefined : this.#guest.outbox.credit;
  }
}
