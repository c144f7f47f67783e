import { Exit } from "../../../loop/effect.ts";
import { type Acknowledger, Envelope, ReplySlot } from "../../internal.ts";
import type { Broker } from "../broker/broker.ts";
import { encodeAnswer } from "../formats/answer.ts";
import type { QueuePlace } from "../formats/wire_event.ts";

/** The acknowledger of an event that has come from the broker. By itself it only carries answers back. */
export class Delivery extends ReplySlot implements Acknowledger {
  constructor(
    readonly broker: Broker,
    /** The same in every delivery of the event. */
    readonly id: string | undefined,
    /** The id that it keeps when it is passed on to the broker as it is. A trip round a cycle must change this. */
    readonly onwardId: string | undefined,
    readonly reply: string | undefined,
  ) {
    super();
  }

  /** The delivery that an event came by, if it came from the broker. */
  static of(event: unknown): Delivery | undefined {
    return event instanceof Envelope && event.acknowledger instanceof Delivery ? event.acknowledger : undefined;
  }

  get isRequest(): boolean {
    return this.reply !== undefined;
  }

  /** The event's place in a queue, if that keeps it until this very cell has processed it. */
  placeKeptFor(_cell: object): QueuePlace | undefined {
    return undefined;
  }

  answer(outcome: Exit.Exit<unknown, unknown>): void {
    if (this.isOver || this.reply === undefined) return;
    this.end();
    this.send(this.reply, encodeAnswer(outcome, this.broker.limit));
  }

  handled(_cell: object): void {}

  lost(_cell: object, reason: unknown): void {
    this.answer(Exit.fail(reason));
  }

  protected send(subject: string, answer: string): void {
    this.broker.tell(subject, answer);
  }
}

/**
 * The id of an event that has come from a queue or a partitioned cell. It is the same each time that event is delivered,
 * so a behavior can tell a repeat. Any other event has none.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Cells } from "@tidewell/core/cells";
 * import { Nats } from "@tidewell/core/cells/nats";
 *
 * assert.equal(Nats.eventId(Cells.event("placed")), undefined);
 * ```
 */
export function eventId(event: { readonly topic: string }): string | undefined {
  return Delivery.of(event)?.id;
}
