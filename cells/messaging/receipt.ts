import { Effect } from "../../loop/effect.ts";
import type { Failure } from "../../loop/internal.ts";
import type { Delivery } from "../api/delivery.ts";
import type { Acknowledger, Envelope } from "../api/event.ts";
import { ReplySlot } from "../api/reply_slot.ts";
import type { RunningCell } from "../kernel/cell.ts";

/**
 * Tells a sender from outside when its events are in a durable cell's store. The sender hears of a refusal, so an event
 * with a receipt never becomes a dead letter on its way in.
 */
export class Receipt extends ReplySlot implements Acknowledger {
  readonly isRequest = false;
  /** Whether the cell has known the event's id. */
  isRepeat = false;
  #outstanding = 0;
  #failure: Failure | undefined;
  #resume: ((outcome: Effect.Effect<void, unknown>) => void) | undefined;

  constructor(readonly cell: RunningCell, readonly delivery: Delivery | undefined) {
    super();
  }

  get hasFailed(): boolean {
    return this.#failure !== undefined;
  }

  /** Waits until every event that the cell has taken is stored, and fails with the first refusal. */
  get wait(): Effect.Effect<void, unknown> {
    return Effect.callback((resume) => {
      if (this.#outstanding === 0) resume(this.#outcome);
      else this.#resume = resume;
    });
  }

  /** Returns the event with this receipt on it. */
  attachTo(event: Envelope): Envelope {
    return event.with({ acknowledger: this });
  }

  /** The cell has taken an event for its next commit, and will report on it. */
  expect(): void {
    this.#outstanding++;
  }

  answer(): void {
    // It is no request.
  }

  handled(): void {
    this.#outstanding--;
    const resume = this.#resume;
    if (this.#outstanding === 0 && resume) this.cell.dispatcher.defer(() => resume(this.#outcome));
  }

  lost(_cell: object, reason: unknown): void {
    this.#failure ??= { error: reason };
    this.handled();
  }

  get #outcome(): Effect.Effect<void, unknown> {
    if (this.#failure) return Effect.fail(this.#failure.error);
    return this.delivery?.id === undefined ? Effect.void : Effect.succeed(!this.isRepeat);
  }
}
