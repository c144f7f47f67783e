import { Effect, Exit } from "../../loop/effect.ts";
import { callbackEffect } from "../../loop/internal.ts";
import { onSceneEnd } from "../../scene/internal.ts";
import { ReplySlot } from "../api/reply_slot.ts";
import { breakCycles, type Invocation, type Wait } from "../kernel/backpressure.ts";
import type { RunningCell } from "../kernel/cell.ts";
import { CellTimeout, Inactive, RequestCycle } from "../api/errors.ts";
import type { Acknowledger, Envelope } from "../api/event.ts";
import { PendingSend } from "./pending_send.ts";

/** A request, from its sending to its outcome. */
export class PendingRequest extends ReplySlot implements Acknowledger, Wait {
  protected override hasEnded: boolean | undefined = false;
  protected override keepers: Set<() => void> | undefined = undefined;
  outcome: Exit.Exit<unknown, unknown> | undefined;
  /** Set once the caller has had to suspend. */
  #onOutcome: (() => void) | undefined;
  /** Set once the caller has had to suspend. It is no `Infinity` before, which would make each request hold a float. */
  #deadline: number | undefined;
  #hasGivenUp = false;

  constructor(readonly target: RunningCell, readonly invocation: Invocation | undefined) {
    super();
  }

  get isRequest(): boolean {
    return true;
  }

  get isExpired(): boolean {
    return this.#hasGivenUp || (!this.isOver && this.target.network.timers.now > (this.#deadline ?? Infinity));
  }

  answer(outcome: Exit.Exit<unknown, unknown>): void {
    if (this.isOver) return;
    this.outcome = outcome;
    this.end();
    this.#onOutcome?.();
  }

  handled(cell: object): void {
    // The answer may still come, from further down, but the caller no longer waits for this cell.
    if (cell === this.target) this.invocation?.waits.delete(this);
  }

  lost(_cell: object, reason: unknown): void {
    this.answer(Exit.fail(reason));
  }

  /** Sends the event that carries this request, and gives the outcome. */
  send(event: Envelope, timeout: number): Effect.Effect<unknown, unknown> {
    const { target } = this;
    // A synchronous cell answers inside `runQueued`, and then there is no suspension, no timer and nothing to undo.
    const direct = this.invocation === undefined && target.mailbox.hasRoom &&
      (event.scene?.status ?? "active") === "active";
    if (direct) {
      target.mailbox.deliver(event);
      target.dispatcher.runQueued(this);
    }
    return this.outcome ?? callbackEffect((resume) => this.#wait(event, direct, timeout, resume));
  }

  #wait(
    event: Envelope,
    delivered: boolean,
    timeout: number,
    resume: (outcome: Exit.Exit<unknown, unknown>) => void,
  ): Effect.Effect<void> | void {
    const { target, invocation } = this;
    const fail = (error: unknown): void => this.answer(Exit.fail(error));
    if (!target.mailbox.isOpen) fail(new Inactive("cell", target.id));
    const cycle = invocation && breakCycles(invocation, target, "answer");
    if (cycle) fail(new RequestCycle(cycle));
    const leaveScene = event.scene && onSceneEnd(event.scene, fail);
    let send: PendingSend | undefined;
    if (!delivered && !this.outcome) {
      if (invocation === undefined && !target.mailbox.hasRoom) target.dispatcher.runQueued();
      send = new PendingSend(target, event, invocation, target.settings.emitTimeout, (exit) => {
        if (exit._tag === "Failure") this.answer(exit);
      });
      if (!this.outcome) send.begin();
    }
    if (this.outcome) {
      leaveScene?.();
      return resume(this.outcome);
    }

    const { timers } = target.network;
    const timedOut = (): Exit.Exit<never, CellTimeout> => Exit.fail(new CellTimeout(target.id, "answer", timeout));
    const timer = timers.after(timeout, () => {
      this.#hasGivenUp = true;
      this.answer(timedOut());
      target.dispatcher.runQueued();
    });
    this.#deadline = timer.due;
    const open = target.ensureCold().requests;
    const link = { request: this, previous: undefined, next: undefined };
    open.add(link);
    invocation?.waits.add(this);
    const undo = (): void => {
      if (this.#onOutcome === undefined) return;
      this.#onOutcome = undefined;
      this.end();
      timer.cancel();
      send?.cancel();
      leaveScene?.();
      open.remove(link);
      invocation?.waits.delete(this);
    };
    const onOutcome = (): void => {
      // A busy event loop can bring the answer before it runs a timer that is overdue.
      if (timers.now > timer.due) this.outcome = timedOut();
      undo();
      target.dispatcher.defer(() => resume(this.outcome!));
    };
    // V8 puts a function that is written straight into a field in the old generation, and all it holds then follows.
    this.#onOutcome = onOutcome;
    return Effect.sync(() => {
      this.#hasGivenUp = !this.isOver;
      undo();
    });
  }
}
