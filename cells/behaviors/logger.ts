import { Effect } from "../../loop/effect.ts";
import { choiceOption, knownOptions, printable } from "../../loop/internal.ts";
import type { BehaviorFactory } from "../api/behavior.ts";
import type { AnyTopics } from "../api/protocol.ts";
import { callbackOption, type Reader } from "./base/callbacks.ts";
import { builtIn } from "./base/implementation.ts";
import { andThen } from "./base/steps.ts";

/** The options of `logger`. */
export interface LoggerOptions<In = AnyTopics, R = never> {
  /**
   * The level of the entries.
   *
   * @default `"Info"`
   */
  readonly level?: "Trace" | "Debug" | "Info" | "Warn" | "Error" | "Fatal";
  /**
   * Makes the text of an entry.
   *
   * @default The topic and the first 500 characters of the payload
   */
  readonly format?: Reader<In, string, R>;
}

/**
 * Writes each event to Effect's logger, on one line after the cell's id, and passes it on.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Behaviors } from "@tidewell/core/cells";
 * import { testBehavior } from "@tidewell/core/cells/testing";
 *
 * await using cell = await testBehavior(Behaviors.logger(), { id: "orders" });
 * await cell.emit("placed", { total: 12 });
 * assert.deepEqual(cell.logs, ['Info: orders: <placed {"total":12}>']);
 * ```
 *
 * @throws {InvalidOption} for a bad option.
 */
export function logger<In = AnyTopics, R = never>(options: LoggerOptions<In, R> = {}): BehaviorFactory<In, In, R> {
  knownOptions(options, ["level", "format"]);
  const level = choiceOption("level", options.level, ["Info", "Trace", "Debug", "Warn", "Error", "Fatal"]);
  const log = Effect.logWithLevel(level);
  const format = callbackOption("format", options.format ?? String);
  return builtIn(() => ({
    process: (event, context) =>
      andThen(
        format(event),
        (text) => Effect.map(log(printable(`${context.id}: ${text}`)), () => context.emitEvent(event)),
        'The "format" of a logger',
      ),
  }));
}
