import { countOption, RingBuffer } from "../../loop/internal.ts";
import type { BehaviorFactory } from "../api/behavior.ts";
import type { CellEvent } from "../api/event.ts";
import type { AnyTopics } from "../api/protocol.ts";
import { Topics } from "../api/topics.ts";
import type { Controls, Question } from "./base/controls.ts";
import type { AnyContext } from "./base/implementation.ts";
import { restoreEvent, type SavedEvent, saveEvent } from "./base/saved.ts";
import { type Holder, stateful } from "./base/stateful.ts";

/** What a collector takes, beside the events that it keeps. */
export interface CollectorInput<In = AnyTopics> extends Controls {
  /** Asks for the events that it keeps, oldest first. */
  readonly "collected?": Question<Array<CellEvent<In>>>;
}

/**
 * Keeps the newest events, 1,000 unless told otherwise, and passes each one on.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Behaviors } from "@tidewell/core/cells";
 * import { testBehavior } from "@tidewell/core/cells/testing";
 *
 * await using cell = await testBehavior(Behaviors.collector(2));
 * for (const topic of ["a", "b", "c"]) await cell.emit(topic);
 * assert.deepEqual((await cell.request("collected?")).map((event) => event.topic), ["b", "c"]);
 * ```
 *
 * @throws {InvalidOption} for a bad option.
 */
export function collector<In = AnyTopics>(size?: number): BehaviorFactory<In & CollectorInput<In>, In> {
  const most = countOption("size", size, 1000);
  return stateful({ kind: "collector", question: Topics.collected, hold: () => new Collector(most) });
}

interface SavedCollection {
  readonly events: ReadonlyArray<SavedEvent>;
  readonly dropped: number;
}

class Collector implements Holder<SavedCollection> {
  readonly #kept = new RingBuffer<CellEvent>();
  #dropped = 0;

  constructor(readonly size: number) {}

  take(event: CellEvent, context: AnyContext): void {
    this.#keep(event);
    context.emitEvent(event);
  }

  answer(): CellEvent[] {
    return this.#kept.toArray();
  }

  details(): Record<string, unknown> {
    return { held: this.#kept.size, dropped: this.#dropped };
  }

  save(): SavedCollection | undefined {
    return this.#kept.size === 0 ? undefined : { events: this.#kept.toArray().map(saveEvent), dropped: this.#dropped };
  }

  restore({ events, dropped }: SavedCollection): void {
    this.#dropped = dropped;
    for (const event of events) this.#keep(restoreEvent(event));
  }

  #keep(event: CellEvent): void {
    if (this.#kept.size === this.size) {
      this.#kept.shift();
      this.#dropped++;
    }
    this.#kept.push(event);
  }
}
