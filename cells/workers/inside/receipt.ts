import * as Cause from "effect/Cause";
import type * as Exit from "effect/Exit";
import { type Acknowledger, ReplySlot } from "../../internal.ts";
import { InvalidResponseEvent } from "../../mod.ts";
import type { SpanRef } from "../messages.ts";
import { pack, packAnyhow } from "../packing.ts";
import type { Guest } from "./guest.ts";

/** The acknowledger of an event in a worker. It reports what becomes of the event. */
export class Receipt extends ReplySlot implements Acknowledger {
  constructor(
    readonly guest: Guest,
    readonly number: number,
    readonly topic: string,
    readonly isRequest: boolean,
    readonly span: SpanRef | undefined,
  ) {
    super();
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
    if (cell === this.guest.cell) this.guest.outbox.add(1);
  }

  lost(cell: object, reason: unknown): void {
    if (cell === this.guest.cell) this.guest.halt(reason, true);
  }
}
