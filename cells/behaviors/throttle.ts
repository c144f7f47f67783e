import type { Duration } from "../../loop/effect.ts";
import { periodOption } from "../../loop/internal.ts";
import type { BehaviorFactory } from "../api/behavior.ts";
import type { CellEvent } from "../api/event.ts";
import type { AnyTopics } from "../api/protocol.ts";
import type { Alarm } from "./base/alarm.ts";
import type { Controls } from "./base/controls.ts";
import type { AnyContext } from "./base/implementation.ts";
import { type Holder, stateful } from "./base/stateful.ts";
import { Latest, type SavedLatest } from "./latest.ts";

/**
 * Passes on at most one event in each interval: the first at once, and then the newest when the interval is over.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Behaviors } from "@tidewell/core/cells";
 * import { testBehavior } from "@tidewell/core/cells/testing";
 *
 * await using cell = await testBehavior(Behaviors.throttle("1 second"));
 * for (const percent of [10, 20, 30]) await cell.emit("progress", percent);
 * await cell.advance("1 second");
 * assert.deepEqual(cell.payloads("progress"), [10, 30]);
 * ```
 *
 * @throws {InvalidOption} for a bad option.
 */
export function throttle<In = AnyTopics>(interval: Duration.Input): BehaviorFactory<In & Controls, In> {
  const period = periodOption("interval", interval);
  return stateful({ kind: "throttle", hold: (alarm) => new Throttle(alarm, period) });
}

/** The alarm is set for as long as an interval runs. */
class Throttle extends Latest implements Holder<SavedLatest> {
  constructor(readonly alarm: Alarm, readonly interval: number) {
    super();
  }

  take(event: CellEvent, context: AnyContext): void {
    this.hold(event);
    if (this.alarm.time === undefined) this.onAlarm(context);
  }

  onAlarm(context: AnyContext): void {
    if (this.isEmpty) return;
    this.alarm.set(context, context.now + this.interval);
    this.flush(context);
  }

  save(): SavedLatest | undefined {
    return this.alarm.time === undefined ? undefined : this.saveLatest();
  }

  restore(saved: SavedLatest): void {
    this.restoreLatest(saved);
  }
}
