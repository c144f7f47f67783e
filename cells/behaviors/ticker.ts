import type { Duration } from "../../loop/effect.ts";
import { periodOption } from "../../loop/internal.ts";
import type { BehaviorFactory } from "../api/behavior.ts";
import { Topics } from "../api/topics.ts";
import type { Alarm } from "./base/alarm.ts";
import type { Controls } from "./base/controls.ts";
import type { AnyContext } from "./base/implementation.ts";
import { type Holder, stateful } from "./base/stateful.ts";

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
 *
 * @throws {InvalidOption} for a bad option.
 */
export function ticker(interval: Duration.Input): BehaviorFactory<Controls, TickerOutput> {
  const period = periodOption("interval", interval);
  return stateful({ kind: "ticker", isPeriodic: true, hold: (alarm) => new Ticker(alarm, period) });
}

/** Its whole state is its alarm. */
class Ticker implements Holder<null> {
  constructor(readonly alarm: Alarm, readonly interval: number) {}

  begin(context: AnyContext): void {
    this.alarm.set(context, context.now + this.interval);
  }

  take(): void {}

  onAlarm(context: AnyContext, time: number): void {
    const { interval } = this;
    const { now } = context;
    // A clock that was set back makes this negative, so that the next tick still comes within two intervals.
    const missed = Math.trunc((now - time) / interval);
    this.alarm.set(context, time + (missed + 1) * interval);
    context.emit(Topics.tick, { "ticker:id": context.id, "ticker:time": now });
  }

  save(): null {
    return null;
  }

  restore(): void {}
}
