import type * as Duration from "effect/Duration";
import { periodOption } from "../../loop/internal.ts";
import type { BehaviorFactory } from "../api/behavior.ts";
import type { AnyTopics } from "../api/protocol.ts";
import { Latest } from "./latest.ts";
import { type Controls, stateful } from "./base/implementation.ts";
import { withinOption } from "./base/timing.ts";

/** The options of `debounce`. */
export interface DebounceOptions {
  /** How long after the first event of a run its newest is passed on, quiet or not. The default is no limit. */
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
 */
export function debounce<In = AnyTopics>(
  quiet: Duration.Input,
  options: DebounceOptions = {},
): BehaviorFactory<In & Controls, In> {
  const delay = periodOption("quiet", quiet);
  const within = withinOption(options);
  return stateful((alarm) => {
    const latest = new Latest();
    let deadline = Infinity;
    return {
      take(event, context) {
        if (latest.isEmpty) deadline = context.now + within;
        latest.hold(event);
        const wait = Math.min(delay, deadline - context.now);
        if (wait > 0) return alarm.set(context, wait, () => latest.release(context));
        alarm.cancel();
        latest.release(context);
      },
      flush: (context) => latest.release(context),
      details: () => latest.details,
    };
  });
}
