import { Cause } from "../../../loop/effect.ts";
import { fork, RingBuffer } from "../../../loop/internal.ts";
import { cellServices, Envelope, type RunningCell } from "../../internal.ts";
import { type CellRef, CellTimeout, Inactive, MailboxFull } from "../../mod.ts";
import { Delivery } from "./delivery.ts";
import type { QueuePlace, WireEvent } from "../formats/wire_event.ts";
import type { BrokerBinding } from "./broker_binding.ts";

/** What became of an event at a cell. It is `returned` where the cell ended or shed it, which is no fault of its own. */
export type DeliveryOutcome = "processed" | "failed" | "returned";

/** Hears of an event's outcome, once. */
export type Report = (outcome: DeliveryOutcome, reason?: unknown) => void;

/** A delivery to one cell. It stays on an event that is passed along, so other cells' reports do not count. */
class TrackedDelivery extends Delivery {
  target: RunningCell | undefined;
  #report: Report | undefined;

  constructor(
    readonly binding: BrokerBinding,
    event: WireEvent,
    onwardId: string | undefined,
    report: Report,
    readonly from: QueuePlace | undefined,
  ) {
    super(binding.broker, event.id, onwardId, event.reply);
    this.#report = report;
  }

  override placeKeptFor(cell: object): QueuePlace | undefined {
    return cell === this.target ? this.from : undefined;
  }

  override handled(cell: object): void {
    if (cell === this.target) this.#settle("processed");
  }

  override lost(cell: object, reason: unknown): void {
    if (cell === this.target) this.refused(reason);
    else super.lost(cell, reason);
  }

  refused(reason: unknown): void {
    const { target, binding } = this;
    const shed = reason instanceof MailboxFull && reason.id === target?.id;
    const returned = shed || binding.stopping || !target?.mailbox.isOpen;
    // A stored request that is returned will be delivered again, and may be answered then.
    if (!returned || this.id === undefined) super.lost(binding.cell, reason);
    this.#settle(returned ? "returned" : "failed", reason);
  }

  #settle(outcome: DeliveryOutcome, reason?: unknown): void {
    const report = this.#report;
    this.#report = undefined;
    report?.(outcome, reason);
  }
}

/** Puts events from the broker into one cell, in order, as it has room. Its user bounds how many wait. */
export class InboundQueue {
  readonly #waiting = new RingBuffer<[Envelope, TrackedDelivery]>();
  #blocked = false;

  constructor(readonly binding: BrokerBinding, readonly into: CellRef) {}

  get waiting(): number {
    return this.#waiting.size;
  }

  push(event: WireEvent, onwardId: string | undefined, report: Report, from?: QueuePlace): void {
    const acknowledger = new TrackedDelivery(this.binding, event, onwardId, report, from);
    const span = this.binding.spanOf(event.traceparent);
    this.#waiting.push([new Envelope(event.topic, event.payload, undefined, acknowledger, span), acknowledger]);
    this.#advance();
  }

  #advance(): void {
    const { binding, into } = this;
    const { network } = binding.cell;
    while (!this.#blocked && this.#waiting.size > 0) {
      const [event, acknowledger] = this.#waiting.at(0);
      const target = network.find(into);
      acknowledger.target = target;
      if (target === undefined || binding.stopping) {
        acknowledger.refused(network.closedError ?? new Inactive("cell", target ? binding.cell.id : idOf(into)));
      } else if (target.mailbox.hasRoom && target.settings.schemas === undefined) {
        target.mailbox.deliver(event);
      } else if (!this.#offer(target, event, acknowledger)) {
        return;
      }
      this.#waiting.shift();
    }
  }

  /** Goes through the environment, which checks schemas and waits for room. It returns whether that is over already. */
  #offer(target: RunningCell, event: Envelope, acknowledger: TrackedDelivery): boolean {
    this.#blocked = true;
    let suspended = false;
    const emit = target.network.environment.emitEvent(target, event);
    fork(cellServices(target), emit).addObserver((exit) => {
      const reason = exit._tag === "Failure" ? Cause.squash(exit.cause) : undefined;
      // The broker has all the time that a slow cell needs, so the event is offered again.
      const again = suspended && reason instanceof CellTimeout;
      if (exit._tag === "Failure" && !again) acknowledger.refused(reason);
      this.#blocked = false;
      if (!suspended) return;
      if (!again) this.#waiting.shift();
      this.#advance();
    });
    suspended = true;
    return !this.#blocked;
  }
}

/** The id behind a handle or an id. */
export function idOf(cell: CellRef): string {
  return typeof cell === "string" ? cell : cell.id;
}
