import * as Effect from "effect/Effect";
import { RingBuffer, Waiters } from "../../loop/internal.ts";
import type { Fate } from "../api/dead_letter.ts";
import type { Acknowledger, Envelope } from "../api/event.ts";
import { ReplySlot } from "../api/reply_slot.ts";
import type { RunningCell } from "../kernel/cell.ts";
import type { Ids } from "../kernel/executor.ts";
import { type Caller, inlineEffect } from "./inline_effect.ts";

/** Rides on an event that was emitted with an id, and hears what becomes of it. */
export class IdRecord extends ReplySlot implements Acknowledger {
  readonly isRequest = false;
  fate: Fate = "waiting";
  /** When it ended, on the clock of the timers. */
  endedAt: number | undefined;
  /** Set while its sender waits for room. A second sender of the id must not be told that the event is accepted. */
  admission: Waiters | undefined;

  constructor(readonly owner: SeenIds, readonly id: string) {
    super();
  }

  answer(): void {
    // It is no request.
  }

  handled(cell: object): void {
    this.owner.settle(this, cell, "done");
  }

  lost(cell: object): void {
    this.owner.settle(this, cell, "dead");
  }
}

/** The ids that a cell in memory has taken. One whose event has not ended is never forgotten. */
export class SeenIds implements Ids {
  readonly #records = new Map<string, IdRecord>();
  /** In the order of their ends. A record that was sent again stands here once for each end. */
  readonly #ends = new RingBuffer<{ readonly record: IdRecord; readonly time: number }>();

  constructor(readonly cell: RunningCell) {}

  /** Has `send` send the event, unless the id is known. If that fails, the id stays free. */
  once(
    id: string,
    event: Envelope,
    send: (event: Envelope, caller: Caller) => Effect.Effect<void, unknown>,
  ): Effect.Effect<void, unknown> {
    return Effect.suspend(() => {
      const known = this.#find(id);
      if (known?.admission) return Effect.andThen(known.admission.wait, this.once(id, event, send));
      if (known) return Effect.void;
      const record = new IdRecord(this, id);
      const admission = new Waiters();
      const identified = event.with({ acknowledger: record });
      record.admission = admission;
      this.#records.set(id, record);
      return Effect.onExit(inlineEffect((caller) => send(identified, caller)), (exit) =>
        Effect.sync(() => {
          record.admission = undefined;
          if (exit._tag === "Failure" && record.endedAt === undefined) this.#records.delete(id);
          admission.release(Effect.void);
        }));
    });
  }

  fateOf(id: string): Fate | undefined {
    const record = this.#find(id);
    if (record === undefined || record.admission) return undefined;
    const { currentEvent, executor } = this.cell;
    const isRunning = record.fate === "waiting" && (currentEvent?.knownId === id || executor?.isRunning(id));
    return isRunning ? "running" : record.fate;
  }

  /** Notes the end of a record's event. One that was passed on ends in other cells too, which do not count. */
  settle(record: IdRecord, cell: object, fate: Fate): void {
    if (cell !== this.cell || record.endedAt !== undefined) return;
    record.fate = fate;
    record.endedAt = this.cell.network.timers.now;
    this.#ends.push({ record, time: record.endedAt });
    this.#forgetOld();
  }

  /** Notes that a dead letter is sent again. */
  reopen(record: IdRecord): void {
    record.fate = "waiting";
    record.endedAt = undefined;
    this.#records.set(record.id, record);
  }

  forget(record: IdRecord): void {
    if (this.#records.get(record.id) === record) this.#records.delete(record.id);
  }

  #find(id: string): IdRecord | undefined {
    this.#forgetOld();
    return this.#records.get(id);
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
