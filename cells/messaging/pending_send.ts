import * as Effect from "effect/Effect";
import * as Exit from "effect/Exit";
import type { QueueNode, Timer } from "../../loop/internal.ts";
import { breakCycles, type Job, type Wait } from "../kernel/backpressure.ts";
import type { RunningCell } from "../kernel/cell.ts";
import type { EmitError } from "../api/environment.ts";
import { CellTimeout, Inactive, MailboxFull } from "../api/errors.ts";
import type { Envelope } from "../api/event.ts";

/** A sender that stands in line for room in a mailbox. Without an event, it waits for room and puts nothing in. */
export class Put implements Wait {
  #place: QueueNode<unknown> | undefined;
  #timer: Timer | undefined;

  constructor(
    readonly target: RunningCell,
    readonly event: Envelope | undefined,
    /** The job that this holds up, if the sender is a behavior. */
    readonly job: Job | undefined,
    readonly done: (outcome: Exit.Exit<void, EmitError>) => void,
  ) {}

  /** Follows the mailbox's overflow policy, and waits for at most `timeout` milliseconds. */
  begin(timeout: number): void {
    const { target, job } = this;
    const { mailbox, settings } = target;
    if (!mailbox.isOpen) return this.refuse(new Inactive("cell", target.id));
    if (mailbox.hasRoom) return this.admit();
    if (settings.overflow === "refuse") return this.refuse(new MailboxFull(target.id, settings.capacity));
    if (settings.overflow !== "wait" || (job && breakCycles(job, target))) return this.admit();
    if (mailbox.hasRoom) return this.admit();
    this.#place = mailbox.join(this);
    this.#timer = target.network.timers.after(timeout, () => this.refuse(new CellTimeout(target.id, "room", timeout)));
    job?.waits.add(this);
  }

  admit(): void {
    this.cancel();
    if (this.event) this.target.mailbox.deliver(this.event);
    this.done(Exit.void);
  }

  refuse(error: EmitError): void {
    this.cancel();
    this.done(Exit.fail(error));
  }

  cancel(): void {
    this.#place?.remove();
    this.#timer?.cancel();
    this.job?.waits.delete(this);
  }
}

/** Puts an event into a mailbox, waiting for room up to the cell's `emitTimeout`. */
export function put(
  target: RunningCell,
  event: Envelope | undefined,
  job: Job | undefined,
): Effect.Effect<void, EmitError> {
  return Effect.callback((resume) => {
    const { dispatcher, network } = target;
    // Making room right here is far cheaper than suspending the sender.
    if (!target.mailbox.hasRoom) dispatcher.runQueued();
    if (job === undefined && network.refusal) return resume(Effect.fail(network.refusal));
    let waiting = false;
    const put = new Put(target, event, job, (exit) => waiting ? dispatcher.later(() => resume(exit)) : resume(exit));
    put.begin(target.settings.emitTimeout);
    waiting = true;
    return Effect.sync(() => put.cancel());
  });
}
