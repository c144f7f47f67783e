import { countOption, knownOptions, nameOption } from "../../loop/internal.ts";
import type { BehaviorFactory } from "../api/behavior.ts";
import type { CellEvent } from "../api/event.ts";
import type { AnyTopics } from "../api/protocol.ts";
import { Topics } from "../api/topics.ts";
import { type Callback, callbackOption, type Key, keyFrom, type Reader } from "./base/callbacks.ts";
import type { Controls, Question } from "./base/controls.ts";
import type { AnyContext } from "./base/implementation.ts";
import { pacedEach } from "./base/pacing.ts";
import { type Holder, stateful } from "./base/stateful.ts";
import { andThen } from "./base/steps.ts";
import { Tally } from "./base/tally.ts";

/** The options of `counter`. */
export interface CounterOptions {
  /**
   * How many keys get a count of their own.
   *
   * @default 10,000
   */
  readonly maxKeys?: number;
  /**
   * The key that all further ones are counted under.
   *
   * @default `"(other)"`
   */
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
 *
 * @throws {InvalidOption} for a bad option.
 */
export function counter<In = AnyTopics, R = never>(
  keys?: Reader<In, Key | ReadonlyArray<Key> | undefined | null, R>,
  options: CounterOptions = {},
): BehaviorFactory<In & CounterInput, CounterOutput, R> {
  const keysOf = callbackOption("keys", keys === undefined ? (event: CellEvent) => event.topic : keys);
  knownOptions(options, ["maxKeys", "otherKey"]);
  const maxKeys = countOption("maxKeys", options.maxKeys, 10_000);
  const otherKey = nameOption("otherKey", options.otherKey, "(other)");
  return stateful({ kind: "counter", question: Topics.counters, hold: () => new Counter(keysOf, maxKeys, otherKey) });
}

type Counts = ReadonlyArray<readonly [key: string, count: number]>;

class Counter implements Holder<Counts> {
  readonly #counts = new Map<string, { count: number }>();
  readonly #overflowed = new Tally();

  constructor(readonly keysOf: Callback, readonly maxKeys: number, readonly otherKey: string) {}

  take(event: CellEvent, context: AnyContext): unknown {
    return andThen(this.keysOf(event), (given) => {
      if (given === undefined || given === null) return;
      if (!Array.isArray(given)) return this.#add(keyFrom("keys(event)", given), context);
      const keys = given.map((key) => keyFrom("keys(event)", key));
      return pacedEach(context, keys, (key) => this.#add(key, context));
    }, 'The "keys" of a counter');
  }

  answer(): Record<string, number> {
    return Object.fromEntries(this.save() ?? []);
  }

  details(): Record<string, unknown> {
    return { keys: this.#counts.size, overflowed: this.#overflowed.count };
  }

  save(): Counts | undefined {
    return this.#counts.size === 0 ? undefined : Array.from(this.#counts, ([key, { count }]) => [key, count]);
  }

  restore(counts: Counts): void {
    for (const [key, count] of counts) this.#counts.set(key, { count });
  }

  #add(key: string, context: AnyContext): void {
    let entry = this.#counts.get(key);
    if (entry === undefined) {
      if (this.#counts.size >= this.maxKeys && key !== this.otherKey) return this.#overflow(context);
      entry = { count: 0 };
      this.#counts.set(key, entry);
    }
    entry.count++;
    context.emit("count", { key, count: entry.count });
  }

  #overflow(context: AnyContext): void {
    this.#overflowed.add(context, () => `has ${this.maxKeys} keys, and counts a new one under "${this.otherKey}"`);
    this.#add(this.otherKey, context);
  }
}
