import type * as Duration from "effect/Duration";
import { periodOption } from "../../loop/internal.ts";
import type { BehaviorFactory } from "../api/behavior.ts";
import { Topics } from "../api/topics.ts";
import { type Controls, stateful } from "./base/implementation.ts";

/** What a ticker emits. */
export interface TickerOutput {
  /** The id of the ticker's cell, and the clock's time in milliseconds. */
  readonly "tick!": { readonly "ticker:id": string; readonly "ticker:time": number };
}

/**
 * Emits `tick!` at an interval, which `reset!` starts afresh. Ticks that a full subscriber holds up are skipped.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Behaviors } from "@tidewell/core/cells";
 * import { testBehavior } from "@tidewell/core/cells/testing";
 *
 * await using cell = await testBehavior(Behaviors.ticker("1 second"));
 * await cell.advance("2 seconds");
 * assert.deepEqual(cell.payloads("tick!").map((tick) => tick["ticker:time"]), [1000, 2000]);
 * ```
 */
export function ticker(interval: Duration.Input): BehaviorFactory<Controls, TickerOutput> {
  const period = periodOption("interval", interval);
  return stateful((alarm) => ({
    begin: (context) =>
      alarm.repeat(
        context,
        period,
        () => context.emit(Topics.tick, { "ticker:id": context.id, "ticker:time": context.now }),
      ),
    take() {},
  }));
}
