import { Effect, Exit } from "../../loop/effect.ts";
import { type Caller, inlineEffect, RingBuffer, Waiters } from "../../loop/internal.ts";
import type { Fate } from "../api/dead_letter.ts";
import { type Delivery, nextTurn, type Series, turnId } from "../api/delivery.ts";
import { type Due, millisUntil } from "../api/due.ts";
import { Cancelled } from "../api/errors.ts";
import type { Acknowledger, Envelope } from "../api/event.ts";
import { ReplySlot } from "../api/reply_slot.ts";
import type { RunningCell } from "../kernel/cell.ts";
import type { Ids } from "../kernel/executor.ts";
import { keyIn, openEventsOf } from "./open_events.ts";
import { schedulesOf } from "./schedules.ts";
import { nextSerial } from "./serials.ts";

/** Rides on an event that was emitted with an id, and hears what becomes of it. */
export class IdRecord extends ReplySlot implements Acknowledger {
  readonly serial: number = nextSerial();
  readonly keepsResult = true;
  fate: Fate = "waiting";
  /** When it ended, on the clock of the timers. */
  endedAt: number | undefined;
  /** Set while its sender waits for room. A second sender of the id must not be told that the event is accepted. */
  admission: Waiters | undefined;
  key: string | undefined;
  attempts = 1;
  outcome: Exit.Exit<unknown, unknown> | undefined;
  /** If it stands for a series: the event, and the time of the present turn. */
  series: { readonly event: Envelope; readonly times: Series; time: number } | undefined;

  constructor(
    readonly owner: SeenIds,
    readonly id: string,
    readonly topic: string,
    readonly priority: number,
    readonly createdAt: number,
    readonly isRequest: boolean,
  ) {
    super();
  }

  answer(outcome: Exit.Exit<unknown, unknown>): void {
    this.outcome ??= outcome;
    if (this.endedAt !== undefined) this.owner.cell.cold?.onEnd?.(this.id);
  }

  handled(cell: object): void {
    this.owner.settle(this, cell, "done");
  }

  lost(cell: object, reason: unknown): void {
    if (cell === this.owner.cell) this.outcome = Exit.fail(reason);
    this.owner.settle(this, cell, reason instanceof Cancelled ? "cancelled" : "dead");
  }
}

/** The ids that a cell in memory has taken. One whose event has not ended is never forgotten. */
export class SeenIds implements Ids {
  readonly #records = new Map<string, IdRecord>();
  /** In the order of their ends. A record that was sent again stands here once for each end. */
  readonly #ends = new RingBuffer<{ readonly record: IdRecord; readonly time: number }>();

  constructor(readonly cell: RunningCell) {}

  /** All that it remembers. */
  get records(): IdRecord[] {
    this.#forgetOld();
    return [...this.#records.values()].filter(({ admission }) => admission === undefined);
  }

  /** Has `send` send the event, unless the id is known, and returns whether it has. If that fails, the id stays free. */
  once(
    delivery: Delivery,
    event: Envelope,
    send: (event: Envelope, due: Due | undefined, caller: Caller) => Effect.Effect<void, unknown>,
  ): Effect.Effect<boolean, unknown> {
    return Effect.suspend(() => {
      const { cell } = this;
      const id = delivery.id!;
      const known = this.find(id);
      if (known?.admission) return Effect.andThen(known.admission.wait, this.once(delivery, event, send));
      const now = cell.network.clock.currentTimeMillisUnsafe();
      const series = delivery.series && this.#seriesOf(delivery, event, known, now);
      if (known !== undefined && !this.#makesWay(known, delivery)) {
        // A series whose turn has begun changes with its next one.
        if (known.series && series) known.series = series;
        return Effect.succeed(known.series !== undefined && series !== undefined);
      }

      const record = new IdRecord(this, id, event.topic, event.priority, now, delivery.isRequest === true);
      const admission = new Waiters();
      const identified = event.with({ acknowledger: record, ...series && { id: turnId(id, series.time) } });
      const due = series ? { at: series.time } : delivery.due;
      record.series = series;
      record.key = keyIn(cell, event);
      record.admission = admission;
      this.#records.set(id, record);
      return Effect.onExit(
        Effect.as(inlineEffect((caller) => send(identified, due, caller)), true),
        (exit) =>
          Effect.sync(() => {
            record.admission = undefined;
            if (exit._tag === "Failure" && record.endedAt === undefined) this.#records.delete(id);
            admission.release(Effect.void);
          }),
      );
    });
  }

  find(id: string): IdRecord | undefined {
    this.#forgetOld();
    return this.#records.get(id);
  }

  fateOf(id: string): Fate | undefined {
    const record = this.find(id);
    if (record === undefined || record.admission) return undefined;
    const { currentEvent, executor } = this.cell;
    const isRunning = record.fate === "waiting" && (currentEvent?.knownId === id || executor?.isRunning(id));
    return isRunning ? "running" : record.fate;
  }

  /** Notes the end of a record's event. One that was passed on ends in other cells too, which do not count. */
  settle(record: IdRecord, cell: object, fate: Fate): void {
    if (cell !== this.cell || record.endedAt !== undefined) return;
    const goesOn = fate !== "cancelled" && this.cell.mailbox.isOpen && this.cell.network.closedError === undefined;
    if (record.series && goesOn) return this.scheduleTurn(record);
    // A series that a stop has cut off may be emitted again.
    record.fate = record.series ? "cancelled" : fate;
    record.series = undefined;
    record.endedAt = this.cell.network.timers.now;
    this.#ends.push({ record, time: record.endedAt });
    this.#forgetOld();
    this.cell.cold?.onEnd?.(record.id);
  }

  /** Schedules a series' next turn, or one for now. */
  scheduleTurn(record: IdRecord, isNow = false): void {
    const { cell } = this;
    const series = record.series!;
    const now = cell.network.clock.currentTimeMillisUnsafe();
    series.time = isNow ? now : nextTurn(series.times, now, series.time);
    record.outcome = undefined;
    const event = series.event.with({ acknowledger: record, id: turnId(record.id, series.time) });
    schedulesOf(cell).add(event, { at: series.time }, undefined);
  }

  /** Notes that a dead letter is sent again. */
  reopen(record: IdRecord): void {
    record.fate = "waiting";
    record.endedAt = record.outcome = undefined;
    this.#records.set(record.id, record);
  }

  forget(record: IdRecord): void {
    if (this.#records.get(record.id) === record) this.#records.delete(record.id);
  }

  /** Returns whether a record gives way to a new event of its id, and if so takes its own event out. */
  #makesWay(record: IdRecord, { replaces, series }: Delivery): boolean {
    if (record.endedAt !== undefined) return series !== undefined && record.fate !== "dead";
    if (record.series ? !series : !replaces || series) return false;
    const open = openEventsOf(this.cell).find(({ event }) => event.acknowledger === record);
    if (open === undefined || open.attempts > 0 || open.state === "retrying") return false;
    open.withdraw!(undefined);
    return true;
  }

  /** The same times again keep their beat. */
  #seriesOf({ series, due }: Delivery, event: Envelope, known: IdRecord | undefined, now: number): IdRecord["series"] {
    const isSame = JSON.stringify(known?.series?.times) === JSON.stringify(series);
    const time = isSame ? known!.series!.time : due ? now + millisUntil(due, now) : nextTurn(series!, now, now);
    return { event, times: series!, time };
  }

  #forgetOld(): void {
    const { count, within } = this.cell.settings.rememberIds;
    const expired = this.cell.network.timers.now - within;
    const ends = this.#ends;
    while (ends.size > 0 && (ends.size > count || ends.at(0).time <= expired)) {
      const { record, time } = ends.shift();
      if (record.endedAt === time) this.forget(record);
    }
  }
}

/** Returns the ids of a cell. They last across its restarts. */
export function seenIdsOf(cell: RunningCell): SeenIds {
  const cold = cell.ensureCold();
  cold.ids ??= new SeenIds(cell);
  return cold.ids as SeenIds; // Only this function sets it.
}
