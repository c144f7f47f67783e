import type { Duration } from "../../loop/effect.ts";
import { countOption } from "../../loop/internal.ts";
import type { BehaviorFactory } from "../api/behavior.ts";
import type { CellEvent } from "../api/event.ts";
import type { AnyTopics } from "../api/protocol.ts";
import type { Alarm } from "./base/alarm.ts";
import type { Controls } from "./base/controls.ts";
import type { AnyContext } from "./base/implementation.ts";
import { restoreEvent, type SavedEvent, saveEvent } from "./base/saved.ts";
import { type Holder, stateful } from "./base/stateful.ts";
import { type Group, withinOption } from "./base/timing.ts";

/** The options of `batch`. */
export interface BatchOptions {
  /**
   * How long after its first event a batch is emitted, full or not.
   *
   * @default No limit
   */
  readonly within?: Duration.Input;
}

/** The events from the first one's arrival at `start`, until the batch was emitted at `end`. */
export interface Batch<In = AnyTopics> extends Group<In> {
  /** Why it was emitted. */
  readonly closedBy: "size" | "time" | "stop";
}

/** What `batch` emits. */
export interface BatchOutput<In = AnyTopics> {
  /** A batch of at least one event. */
  readonly batch: Batch<In>;
}

/**
 * Emits events in groups of `size`, or sooner when the first of them has waited long enough.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Behaviors } from "@tidewell/core/cells";
 * import { testBehavior } from "@tidewell/core/cells/testing";
 *
 * await using cell = await testBehavior(Behaviors.batch(2, { within: "1 second" }));
 * for (const row of [1, 2, 3]) await cell.emit("row", row);
 * await cell.advance("1 second");
 * assert.deepEqual(cell.payloads("batch").map(({ events }) => events.map((event) => event.payload)), [[1, 2], [3]]);
 * ```
 *
 * @throws {InvalidOption} for a bad option.
 */
export function batch<In = AnyTopics>(
  size: number,
  options: BatchOptions = {},
): BehaviorFactory<In & Controls, BatchOutput<In>> {
  const most = countOption("size", size);
  const within = withinOption(options);
  return stateful({ kind: "batch", hold: (alarm) => new Batcher(alarm, most, within) });
}

interface SavedBatch {
  readonly start: number;
  readonly events: ReadonlyArray<SavedEvent>;
}

class Batcher implements Holder<SavedBatch> {
  #held: CellEvent[] = [];
  #start = 0;

  constructor(readonly alarm: Alarm, readonly size: number, readonly within: number) {}

  take(event: CellEvent, context: AnyContext): void {
    const count = this.#held.push(event);
    if (count === 1) this.#start = context.now;
    if (count >= this.size) this.#emit(context, "size");
    else if (count === 1) this.alarm.set(context, this.#start + this.within);
  }

  onAlarm(context: AnyContext): void {
    this.#emit(context, "time");
  }

  flush(context: AnyContext): void {
    this.#emit(context, "stop");
  }

  shed(context: AnyContext): boolean {
    const hasEvents = this.#held.length > 0;
    this.#emit(context, "size");
    return hasEvents;
  }

  details(): Record<string, unknown> {
    return { held: this.#held.length };
  }

  save(): SavedBatch | undefined {
    return this.#held.length === 0 ? undefined : { start: this.#start, events: this.#held.map(saveEvent) };
  }

  restore({ start, events }: SavedBatch): void {
    this.#start = start;
    this.#held = events.map(restoreEvent);
  }

  #emit(context: AnyContext, closedBy: Batch["closedBy"]): void {
    const events = this.#held;
    if (events.length === 0) return;
    this.#held = [];
    this.alarm.clear(context);
    context.emit("batch", { start: this.#start, end: context.now, events, closedBy }, { scene: null });
  }
}
