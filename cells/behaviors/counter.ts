import { countOption, knownOptions, nameOption } from "../../loop/internal.ts";
import type { BehaviorFactory } from "../api/behavior.ts";
import type { CellEvent } from "../api/event.ts";
import type { AnyTopics } from "../api/protocol.ts";
import { Topics } from "../api/topics.ts";
import { callbackOption, type Key, keyFrom, type Reader } from "./base/callbacks.ts";
import { andThen } from "./base/steps.ts";
import { type AnyContext, type Controls, type Question, stateful } from "./base/implementation.ts";
import { Tally } from "./base/tally.ts";

/** The options of `counter`. */
export interface CounterOptions {
  /** How many keys get a count of their own. The default is 10,000. */
  readonly maxKeys?: number;
  /** The key that all further ones are counted under. The default is `"(other)"`. */
  readonly otherKey?: string;
}

/** What a counter takes, beside the events that it counts. */
export interface CounterInput extends Controls {
  /** Asks for a copy of the counts. */
  readonly "counters?": Question<Record<string, number>>;
}

/** What a counter emits. */
export interface CounterOutput {
  /** A count has gone up. */
  readonly count: { readonly key: string; readonly count: number };
}

/**
 * Counts each event under the key or keys that a function gives, or else under its topic.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Behaviors } from "@tidewell/core/cells";
 * import { testBehavior } from "@tidewell/core/cells/testing";
 *
 * await using cell = await testBehavior(Behaviors.counter((event) => ["all", event.payload.status]));
 * await cell.emit("request", { status: 200 });
 * await cell.emit("request", { status: 404 });
 * assert.deepEqual(await cell.request("counters?"), { all: 2, 200: 1, 404: 1 });
 * ```
 */
export function counter<In = AnyTopics, R = never>(
  keys?: Reader<In, Key | ReadonlyArray<Key> | undefined | null, R>,
  options: CounterOptions = {},
): BehaviorFactory<In & CounterInput, CounterOutput, R> {
  const keysOf = callbackOption("keys", keys === undefined ? (event: CellEvent) => event.topic : keys);
  knownOptions(options, ["maxKeys", "otherKey"]);
  const maxKeys = countOption("maxKeys", options.maxKeys, 10_000);
  const otherKey = nameOption("otherKey", options.otherKey, "(other)");

  return stateful(() => {
    const counts = new Map<string, { count: number }>();
    const overflowed = new Tally();
    const add = (key: string, context: AnyContext): void => {
      let entry = counts.get(key);
      if (entry === undefined) {
        if (counts.size >= maxKeys && key !== otherKey) {
          overflowed.add(context, () => `has ${maxKeys} keys, and counts a new one under "${otherKey}"`);
          return add(otherKey, context);
        }
        counts.set(key, entry = { count: 0 });
      }
      context.emit("count", { key, count: ++entry.count });
    };
    return {
      take: (event, context) =>
        andThen(keysOf(event), (given) => {
          if (given === undefined || given === null) return;
          if (!Array.isArray(given)) return add(keyFrom("keys(event)", given), context);
          for (const key of given.map((key) => keyFrom("keys(event)", key))) add(key, context);
        }),
      question: {
        topic: Topics.counters,
        answer: (event) => event.respond(Object.fromEntries(Array.from(counts, ([key, { count }]) => [key, count]))),
      },
      details: () => ({ keys: counts.size, overflowed: overflowed.count }),
    };
  });
}
