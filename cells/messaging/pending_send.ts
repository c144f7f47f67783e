import { Effect, Exit } from "../../loop/effect.ts";
import type { QueueNode, Timer } from "../../loop/internal.ts";
import type { EmitError } from "../api/environment.ts";
import { CellTimeout, Inactive } from "../api/errors.ts";
import type { Envelope } from "../api/event.ts";
import { breakCycles, type Invocation, type Wait } from "../kernel/backpressure.ts";
import type { RunningCell } from "../kernel/cell.ts";
import type { WaitingSender } from "../kernel/mailbox.ts";

/** A sender that waits for room in a mailbox. Without an event, it waits for room and puts nothing in. */
export class PendingSend implements Wait, WaitingSender {
  #node: QueueNode<unknown> | undefined;
  #timer: Timer | undefined;
  #deadline = Infinity;

  constructor(
    readonly target: RunningCell,
    readonly event: Envelope | undefined,
    /** The call that this holds up, if the sender is a behavior. */
    readonly invocation: Invocation | undefined,
    /** The longest wait, in milliseconds. */
    readonly timeout: number,
    readonly done: (outcome: Exit.Exit<void, EmitError>) => void,
  ) {}

  /** Follows the mailbox's overflow policy. */
  begin(): void {
    const { target, invocation } = this;
    const { mailbox, settings, network: { timers } } = target;
    if (!mailbox.isOpen) return this.refuse(new Inactive("cell", target.id));
    if (mailbox.hasRoom) return this.admit();
    if (settings.overflow === "refuse") return this.refuse(mailbox.fullError());
    if (settings.overflow !== "wait" || (invocation && breakCycles(invocation, target, "room"))) return this.admit();
    if (mailbox.hasRoom) return this.admit();
    this.#node = mailbox.addWaiter(this);
    this.#deadline = timers.now + this.timeout;
    this.#timer = timers.after(this.timeout, () => this.#timeOut());
    invocation?.waits.add(this);
  }

  admit(): void {
    // A busy event loop can make room before it runs a timer that is overdue.
    if (this.#deadline !== Infinity && this.target.network.timers.now > this.#deadline) return this.#timeOut();
    this.cancel();
    const refusal = this.event && this.target.executor?.objectTo(this.event);
    if (refusal) return this.refuse(refusal);
    if (this.event) this.target.mailbox.deliver(this.event);
    this.done(Exit.void);
  }

  refuse(error: EmitError): void {
    this.cancel();
    this.done(Exit.fail(error));
  }

  cancel(): void {
    this.#node?.remove();
    this.#timer?.cancel();
    this.invocation?.waits.delete(this);
  }

  #timeOut(): void {
    this.refuse(new CellTimeout(this.target.id, "room", this.timeout));
  }
}

/** Puts an event into a mailbox, waiting for room up to `timeout`, which is by default the cell's `emitTimeout`. */
export function sendWhenRoom(
  target: RunningCell,
  event: Envelope | undefined,
  invocation: Invocation | undefined,
  timeout: number = target.settings.emitTimeout,
): Effect.Effect<void, EmitError> {
  return Effect.callback((resume) => {
    const { dispatcher, network } = target;
    // Making room right here is far cheaper than suspending the sender.
    if (!target.mailbox.hasRoom) dispatcher.runQueued();
    if (invocation === undefined && network.closedError) return resume(Effect.fail(network.closedError));
    let isSuspended = false;
    const send = new PendingSend(target, event, invocation, timeout, (exit) => {
      if (isSuspended) dispatcher.later(() => resume(exit));
      else resume(exit);
    });
    send.begin();
    isSuspended = true;
    return Effect.sync(() => send.cancel());
  });
}
