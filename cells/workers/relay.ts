import { type BaseContext, Envelope, type RunningCell } from "../internal.ts";
import { type Held, HeldAttempt } from "./held.ts";
import type { EmitReport, ScheduleReport } from "./messages.ts";
import { SPENT, type WorkerRequests } from "./worker_requests.ts";
import { unpack } from "./packing.ts";

/** Does in the cell what a behavior has done in its worker: emits, sends and schedules. */
export class Relay {
  constructor(
    readonly cell: RunningCell,
    /** The context for what belongs to no attempt. */
    readonly context: BaseContext,
    readonly requests: WorkerRequests,
  ) {}

  emit([, topic, payload, number, passes, isRequest, to]: EmitReport, source: Held | undefined): void {
    if (source?.isPending === false) return;
    const own = passes === number ? source?.event : undefined;
    const passed = isRequest ? this.requests.passOn(passes!) ?? own?.acknowledger ?? SPENT : own?.acknowledger;
    const event = new Envelope(topic, unpack(payload), undefined, passed, source?.span, own?.knownId);
    try {
      this.#contextOf(source).deliver(event, to);
    } catch (error) {
      this.#refuse(source, `emit "${topic}"`, error);
    }
  }

  schedule(report: ScheduleReport, source: Held | undefined): void {
    if (source?.isPending === false) return;
    const context = this.#contextOf(source);
    const key = report[2] ?? source?.key;
    try {
      if (report[0] === "cancel") return context.cancelSchedule(report[3], key);
      const [, , , name, due, topic, payload] = report;
      context.setSchedule(new Envelope(topic, unpack(payload), undefined, undefined, source?.span), due, name, key);
    } catch (error) {
      this.#refuse(source, "schedule an event", error);
    }
  }

  #contextOf(source: Held | undefined): BaseContext {
    return source instanceof HeldAttempt ? source.attempt : this.context;
  }

  #refuse(source: Held | undefined, action: string, error: unknown): void {
    const { id, network } = this.cell;
    if (source !== undefined) source.failure ??= { error };
    else network.log.warn(() => `Cell "${id}" could not ${action}`, error);
  }
}
