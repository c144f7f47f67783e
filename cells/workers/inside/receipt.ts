import { Cause, type Exit } from "../../../loop/effect.ts";
import { type Acknowledger, ReplySlot } from "../../internal.ts";
import { InvalidResponseEvent } from "../../mod.ts";
import { type EventDetails, idInWorker } from "../messages.ts";
import { pack, packAnyhow } from "../packing.ts";
import type { Guest } from "./guest.ts";

/** The acknowledger of an event in a worker. It reports what becomes of the event. */
export class Receipt extends ReplySlot implements Acknowledger {
  /** Set if the cell has given it up before it began. */
  isAborted = false;

  constructor(
    readonly guest: Guest,
    readonly number: number,
    readonly topic: string,
    readonly isRequest: boolean,
    readonly details: EventDetails | undefined,
  ) {
    super();
  }

  get id(): string {
    return this.details?.id ?? idInWorker(this.guest.setup, this.number);
  }

  answer(outcome: Exit.Exit<unknown, unknown>): void {
    if (this.isOver) return;
    this.end();
    const { number, topic, guest: { outbox, setup } } = this;
    const fail = (error: unknown): void => outbox.add(["answer", number, false, packAnyhow(error)], false);
    if (outcome._tag === "Failure") return fail(Cause.squash(outcome.cause));
    try {
      outbox.add(["answer", number, true, pack(outcome.value, topic, "answer")], false);
    } catch (error) {
      fail(new InvalidResponseEvent(setup.cell, topic, error));
    }
  }

  handled(cell: object): void {
    if (cell === this.guest.cell) this.guest.reportDone(this.number);
  }

  lost(cell: object, reason: unknown): void {
    if (cell === this.guest.cell) this.guest.reportFailure(reason, this.number);
  }
}
