import { Cause, Effect } from "../../loop/effect.ts";
import { runWork } from "../../loop/internal.ts";
import type { Action } from "../../store/internal.ts";
import type { KeyedBehavior } from "../api/builtin.ts";
import { Cancelled, Inactive } from "../api/errors.ts";
import type { Envelope } from "../api/event.ts";
import { cellServices, type RunningCell } from "../kernel/cell.ts";
import type { Controls, Found, OpenEvent, Picker } from "../kernel/executor.ts";
import { keyIn, openEventsOf } from "./open_events.ts";
import { IdRecord, seenIdsOf } from "./seen_ids.ts";
import { nextSerial } from "./serials.ts";

/** Those of the events in a cell's own mailbox, which get one when they are first listed. */
const serials = new WeakMap<Envelope, number>();

/** It throws `Inactive` for a durable cell that has stopped. */
export function controlsOf(cell: RunningCell): Controls {
  if (cell.settings.work?.store === undefined) return new MemoryControls(cell);
  if (cell.executor === undefined) throw new Inactive("cell", cell.id);
  return cell.executor.records!;
}

/** The controls of a cell without a store. Each call looks through the events that it has. */
class MemoryControls implements Controls {
  constructor(readonly cell: RunningCell) {}

  find(picker: Picker, after: number, limit: number, topic?: string): Promise<Found[]> {
    const { cell } = this;
    const ids = seenIdsOf(cell);
    const known = picker.ids?.flatMap((id) => ids.find(id) ?? []) ?? ids.records;
    const ended = known.filter(({ endedAt }) => endedAt !== undefined);
    const isAllEnded = picker.ids !== undefined && ended.length === known.length;
    const letters = picker.ids ? [] : cell.network.deadLetters.list(cell.id, 0, Infinity);
    const unnamed = letters.flatMap(({ event, reason, time, attempts = 1 }) => {
      const open = {
        event: event as Envelope,
        key: keyIn(cell, event),
        state: "dead",
        attempts,
        error: reason,
      } as const; // Each is one.
      return this.#recordOf(open.event)?.id === event.id ? [] : { ...this.#show(open), id: event.id, endedAt: time };
    });
    const all = [
      ...isAllEnded ? [] : this.#pick(picker).map((it) => this.#show(it)),
      ...ended.map((it) => this.#showEnded(it)),
      ...unnamed,
    ];
    const found = all.filter((it) =>
      it.serial > after && (picker.key ?? it.key) === it.key && (picker.state ?? it.state) === it.state &&
      (picker.serials?.includes(it.serial) ?? true)
    );
    return Promise.resolve(
      found.filter((it) => (topic ?? it.topic) === it.topic).sort((a, b) => a.serial - b.serial).slice(0, limit),
    );
  }

  async act(action: Action, picker: Picker): Promise<number> {
    const { cell } = this;
    const reason = new Cancelled(cell.id);
    // From the last, so that none starts in the place of one that has gone.
    const picked = this.#pick(picker).filter((it) => action === "runNow" ? it.runNow : it.withdraw);
    for (const { runNow, withdraw, event, state, attempts } of action === "runNow" ? picked : picked.reverse()) {
      const record = this.#recordOf(event);
      if (action !== "runNow") {
        if (record) record.attempts = attempts;
        withdraw!(reason);
        event.acknowledger?.lost(cell, reason);
      } else if (record?.series && state === "scheduled") {
        // The turn's id has its time.
        withdraw!(reason);
        record.owner.scheduleTurn(record, true);
      } else runNow!();
    }
    cell.executor?.update();
    cell.dispatcher.runQueued();
    if (action !== "purge") return picked.length;

    const left = await this.find({ key: picker.key }, 0, Infinity);
    for (const record of seenIdsOf(cell).records) {
      if (record.key === picker.key && record.endedAt !== undefined) record.owner.forget(record);
    }
    cell.network.deadLetters.forget(cell.id, (event) => keyIn(cell, event) === picker.key);
    const purging = runWork(() => this.#keyed?.["~purge"]?.(picker.key!));
    await Effect.runPromiseWith(cellServices(cell))(purging as Effect.Effect<unknown>); // It has the cell's services.
    const unnamed = picked.filter(({ event }) => this.#recordOf(event) === undefined);
    return unnamed.length + left.filter(({ endedAt }) => endedAt !== undefined).length;
  }

  setPaused(isPaused: boolean): Promise<void> {
    const { cell } = this;
    const cold = cell.ensureCold();
    const wasPaused = cold.hold !== undefined;
    cold.hold = isPaused
      ? () => cell.discardWork(cell.network.closedError ?? new Inactive("cell", cell.id))
      : undefined;
    if (cell.executor !== undefined) cell.executor.update();
    else if (isPaused) cell.pause();
    else if (wasPaused && cell.phase === "running" && cold.recovery?.endPause === undefined) cell.resume();
    cell.dispatcher.runQueued();
    return Promise.resolve();
  }

  stateOf(key: string | undefined): Promise<unknown> {
    return Promise.resolve(key === undefined ? this.cell.behavior.save?.() : this.#keyed?.["~stateOf"]?.(key));
  }

  get #keyed(): Partial<KeyedBehavior> {
    return this.cell.behavior as Partial<KeyedBehavior>; // Reading its members is the check.
  }

  #pick({ ids, serials, key }: Picker): OpenEvent[] {
    const wanted = ids && new Set(ids);
    return openEventsOf(this.cell).filter((it) =>
      (key ?? it.key) === it.key && (wanted?.has(this.#recordOf(it.event)?.id ?? "") ?? true) &&
      (serials?.includes(this.#show(it).serial) ?? true)
    );
  }

  #recordOf({ acknowledger }: Envelope): IdRecord | undefined {
    return acknowledger instanceof IdRecord && acknowledger.owner.cell === this.cell ? acknowledger : undefined;
  }

  #show({ event, serial, key, state, attempts, createdAt, dueAt, error }: OpenEvent): Found {
    const record = state === "dead" ? undefined : this.#recordOf(event);
    const { topic, payload, priority } = event;
    if ((record ?? serial ?? serials.get(event)) === undefined) serials.set(event, nextSerial());
    return {
      serial: record?.serial ?? serial ?? serials.get(event)!,
      id: record?.id ?? event.id,
      topic,
      payload,
      key,
      state,
      priority,
      attempts,
      createdAt: record?.createdAt ?? createdAt,
      dueAt,
      endedAt: undefined,
      error,
      result: undefined,
      answer: undefined,
    };
  }

  #showEnded(record: IdRecord): Found {
    const { serial, id, topic, key, fate, priority, attempts, createdAt, outcome } = record;
    const { clock, timers, deadLetters } = this.cell.network;
    const letter = fate === "dead"
      ? deadLetters.newest.findLast(({ event }) => this.#recordOf(event as Envelope) === record)
      : undefined; // Each is one.
    const endedAt = Math.round(clock.currentTimeMillisUnsafe() - (timers.now - record.endedAt!));
    const isFailure = outcome?._tag === "Failure" && fate !== "cancelled";
    return {
      serial,
      id,
      topic,
      payload: letter?.event.payload,
      key,
      state: fate,
      priority,
      attempts,
      createdAt,
      dueAt: undefined,
      endedAt,
      error: isFailure ? Cause.squash(outcome.cause) : undefined,
      result: outcome?._tag === "Success" ? outcome.value : undefined,
      answer: outcome && (isFailure ? "error" : "result"),
    };
  }
}
