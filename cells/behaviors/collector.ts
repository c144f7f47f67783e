import { countOption, RingBuffer } from "../../loop/internal.ts";
import type { BehaviorFactory } from "../api/behavior.ts";
import type { CellEvent } from "../api/event.ts";
import type { AnyTopics } from "../api/protocol.ts";
import { Topics } from "../api/topics.ts";
import { type Controls, type Question, stateful } from "./base/implementation.ts";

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
 */
export function collector<In = AnyTopics>(size?: number): BehaviorFactory<In & CollectorInput<In>, In> {
  const most = countOption("size", size, 1000);
  return stateful(() => {
    const kept = new RingBuffer<CellEvent>();
    let dropped = 0;
    return {
      take(event, context) {
        if (kept.size === most) {
          kept.shift();
          dropped++;
        }
        kept.push(event);
        context.emitEvent(event);
      },
      question: { topic: Topics.collected, answer: (event) => event.respond(kept.toArray()) },
      details: () => ({ held: kept.size, dropped }),
    };
  });
}
