import type * as Duration from "effect/Duration";
import { countOption } from "../../loop/internal.ts";
import type { BehaviorFactory } from "../api/behavior.ts";
import type { CellEvent } from "../api/event.ts";
import type { AnyTopics } from "../api/protocol.ts";
import { type AnyContext, type Controls, stateful } from "./base/implementation.ts";
import { type Group, withinOption } from "./base/timing.ts";

/** The options of `batch`. */
export interface BatchOptions {
  /** How long after its first event a batch is emitted, full or not. The default is no limit. */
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
 */
export function batch<In = AnyTopics>(
  size: number,
  options: BatchOptions = {},
): BehaviorFactory<In & Controls, BatchOutput<In>> {
  const most = countOption("size", size);
  const within = withinOption(options);
  return stateful((alarm) => {
    let held: CellEvent[] = [];
    let start = 0;
    const emit = (context: AnyContext, closedBy: Batch["closedBy"]): void => {
      const events = held;
      held = [];
      alarm.cancel();
      context.emit("batch", { start, end: context.now, events, closedBy }, { scene: null });
    };
    return {
      take(event, context) {
        if (held.push(event) === 1) {
          start = context.now;
          alarm.set(context, within, () => emit(context, "time"));
        }
        if (held.length === most) emit(context, "size");
      },
      flush: (context) => held.length > 0 && emit(context, "stop"),
      details: () => ({ held: held.length }),
    };
  });
}
