import type { Duration } from "../../loop/effect.ts";
import { periodOption } from "../../loop/internal.ts";
import type { BehaviorFactory } from "../api/behavior.ts";
import type { CellEvent } from "../api/event.ts";
import type { AnyTopics } from "../api/protocol.ts";
import type { Alarm } from "./base/alarm.ts";
import type { Controls } from "./base/controls.ts";
import type { AnyContext } from "./base/implementation.ts";
import { type Holder, stateful } from "./base/stateful.ts";
import { withinOption } from "./base/timing.ts";
import { Latest, type SavedLatest } from "./latest.ts";

/** The options of `debounce`. */
export interface DebounceOptions {
  /**
   * How long after the first event of a run its newest is passed on, quiet or not.
   *
   * @default No limit
   */
  readonly within?: Duration.Input;
}

/**
 * Passes on the last event of a run, once no other has come for a while.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Behaviors } from "@tidewell/core/cells";
 * import { testBehavior } from "@tidewell/core/cells/testing";
 *
 * await using cell = await testBehavior(Behaviors.debounce("300 millis"));
 * for (const text of ["t", "ti", "tide"]) await cell.emit("typed", text);
 * await cell.advance("300 millis");
 * assert.deepEqual(cell.payloads("typed"), ["tide"]);
 * ```
 *
 * @throws {InvalidOption} for a bad option.
 */
export function debounce<In = AnyTopics>(
  quiet: Duration.Input,
  options: DebounceOptions = {},
): BehaviorFactory<In & Controls, In> {
  const delay = periodOption("quiet", quiet);
  const within = withinOption(options);
  return stateful({ kind: "debounce", hold: (alarm) => new Debouncer(alarm, delay, within) });
}

interface SavedRun extends SavedLatest {
  readonly firstAt: number;
  readonly lastAt: number;
}

class Debouncer extends Latest implements Holder<SavedRun> {
  /** The clock's time at the first and the last event of the run. */
  #firstAt = 0;
  #lastAt = 0;

  constructor(readonly alarm: Alarm, readonly quiet: number, readonly within: number) {
    super();
  }

  take(event: CellEvent, context: AnyContext): void {
    this.#lastAt = context.now;
    if (this.isEmpty) this.#firstAt = this.#lastAt;
    this.hold(event);
    this.#passOrWait(context, this.#lastAt);
  }

  onAlarm(context: AnyContext, time: number): void {
    this.#passOrWait(context, time);
  }

  save(): SavedRun | undefined {
    return this.isEmpty ? undefined : { ...this.saveLatest(), firstAt: this.#firstAt, lastAt: this.#lastAt };
  }

  restore(saved: SavedRun): void {
    this.restoreLatest(saved);
    this.#firstAt = saved.firstAt;
    this.#lastAt = saved.lastAt;
  }

  #passOrWait(context: AnyContext, time: number): void {
    const due = Math.min(this.#lastAt + this.quiet, this.#firstAt + this.within);
    if (due > time) return this.alarm.setBy(context, due);
    this.alarm.clear(context);
    this.flush(context);
  }
}
