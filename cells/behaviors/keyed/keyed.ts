import type * as Duration from "effect/Duration";
import * as Effect from "effect/Effect";
import {
  countOption,
  describe,
  flagOption,
  knownOptions,
  LinkedQueue,
  millisOption,
  type QueueNode,
} from "../../../loop/internal.ts";
import type { Behavior, BehaviorFactory, BehaviorSource } from "../../api/behavior.ts";
import type { CellEvent } from "../../api/event.ts";
import type { AnyTopics, PayloadOf } from "../../api/protocol.ts";
import { Topics } from "../../api/topics.ts";
import { type Callback, callbackOption, type Key, keyFrom, type Reader } from "../base/callbacks.ts";
import { type Host, Instance } from "./instance.ts";
import { andThen, inTurn, orElse } from "../base/steps.ts";
import {
  acknowledge,
  type AnyContext,
  builtIn,
  type BuiltInQuestion,
  type Controls,
  type Implementation,
  QUESTIONS,
} from "../base/implementation.ts";
import { Tally } from "../base/tally.ts";

/** The options of `keyed`. */
export interface KeyedOptions<WithKey extends boolean = boolean> {
  /** Ends an instance that has had no event for this long. The default is 30 minutes. */
  readonly idle?: Duration.Input;
  /** How many instances run at once. One more ends the one whose last event is oldest. The default is 10,000. */
  readonly maxKeys?: number;
  /** Emits each payload as `{ key, value }`, so that subscribers can tell the instances apart. */
  readonly withKey?: WithKey;
}

/** The topics `Out`, with the instance's key beside each payload. */
export type WithKeys<Out> = {
  readonly [Topic in keyof Out]: { readonly key: string; readonly value: PayloadOf<Out, Topic> };
};

/** Makes the behavior for a key. A built-in behavior is such a function, and the function may also return one. */
export type InstanceFactory<In = AnyTopics, Out = AnyTopics, R = never> = (key: string) =>
  | BehaviorSource<In, Out, R>
  | PromiseLike<Behavior<In, Out, R>>
  | Effect.Effect<Behavior<In, Out, R>, unknown, R>;

/**
 * Runs one instance of a behavior for each key, all in one cell. An instance is made for the first event of its key, has
 * its own timers and scope, and is terminated when it is idle, when room is needed, and when the cell stops.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Behaviors } from "@tidewell/core/cells";
 * import { testBehavior } from "@tidewell/core/cells/testing";
 *
 * await using cell = await testBehavior(
 *   Behaviors.keyed((event) => event.payload.user, Behaviors.counter(), { withKey: true }),
 * );
 * for (const user of ["ada", "bob", "ada"]) await cell.emit("click", { user });
 * assert.deepEqual(cell.payloads("count").at(-1), { key: "ada", value: { key: "click", count: 2 } });
 * assert.deepEqual(await cell.request("counters?", "bob"), { click: 1 });
 * ```
 */
export function keyed<In = AnyTopics, Out = AnyTopics, R = never, R2 = never, WithKey extends boolean = false>(
  key: Reader<NoInfer<Omit<In, keyof Controls | BuiltInQuestion>>, Key, R2>,
  behavior: InstanceFactory<In, Out, R>,
  options: KeyedOptions<WithKey> = {},
): BehaviorFactory<In & Controls, WithKey extends true ? WithKeys<Out> : Out, R | R2> {
  knownOptions(options, ["idle", "maxKeys", "withKey"]);
  const settings = {
    keyOf: callbackOption("key", key),
    make: callbackOption("behavior", behavior),
    idle: millisOption("idle", options.idle, 30 * 60_000),
    maxKeys: countOption("maxKeys", options.maxKeys, 10_000),
    withKey: flagOption("withKey", options.withKey),
  };
  return builtIn(() => new Keyed(settings));
}

interface Settings {
  readonly keyOf: Callback;
  readonly make: Callback;
  readonly idle: number;
  readonly maxKeys: number;
  readonly withKey: boolean;
}

interface Entry {
  readonly instance: Instance;
  /** The time of its last event. */
  usedAt: number;
  place?: QueueNode<Entry>;
}

class Keyed implements Implementation, Host {
  atWork: Instance | undefined;
  readonly withKey: boolean;
  readonly #entries = new Map<string, Entry>();
  /** The entries in the order of their last events. */
  readonly #byUse = new LinkedQueue<Entry>();
  readonly #evicted = new Tally();
  readonly #failedEnds = new Tally();
  #processed = 0;
  #isWatching = false;

  constructor(readonly settings: Settings) {
    this.withKey = settings.withKey;
  }

  process(event: CellEvent, context: AnyContext): unknown {
    const { topic, payload } = event;
    this.atWork = undefined;
    if (topic === Topics.processed) return event.respond(this.#processed);
    if (topic === Topics.reset) {
      this.#processed = 0;
      return andThen(inTurn(this.#byUse.toArray(), (it) => this.#retire(it, context, true)), () => acknowledge(event));
    }
    const isQuestion = QUESTIONS.has(topic);
    if (!isQuestion) this.#processed++;
    const isKey = isQuestion && typeof payload !== "object";
    return andThen(isKey ? payload : this.settings.keyOf(event), (given) => {
      const key = keyFrom(isKey ? `the payload of ${topic}` : "key(event)", given);
      return isQuestion ? this.#ask(key, event, context) : this.#deliver(key, event, context);
    });
  }

  recover(reason: unknown): unknown {
    return this.atWork?.recover(reason);
  }

  /** Every instance gets to end. The first failure is then the cell's. */
  terminate(): unknown {
    const failures: unknown[] = [];
    const end = (entry: Entry): unknown => orElse(() => this.#end(entry, false), (reason) => failures.push(reason));
    return andThen(inTurn(this.#byUse.toArray(), end), () => failures.length > 0 && Effect.fail(failures[0]));
  }

  details(): Record<string, unknown> {
    return { keys: this.#entries.size, overflowed: this.#evicted.count };
  }

  #deliver(key: string, event: CellEvent, context: AnyContext): unknown {
    const entry = this.#entries.get(key);
    if (entry === undefined) return andThen(this.#start(key, context), () => this.#deliver(key, event, context));
    entry.place?.remove();
    entry.place = this.#byUse.push(entry);
    entry.usedAt = context.now;
    this.#watchIdle(context);
    return entry.instance.process(event);
  }

  /** One timer, for the oldest entry, serves all: a timer set for each event would cost more than most instances do. */
  #watchIdle(context: AnyContext): void {
    const { idle } = this.settings;
    const oldest = this.#byUse.first;
    if (this.#isWatching || oldest === undefined || idle === Infinity) return;
    this.#isWatching = true;
    context.after(Math.max(0, Math.min(idle, oldest.value.usedAt + idle - context.now)), () => {
      const expired: Entry[] = [];
      const since = context.now - idle;
      for (let at = this.#byUse.first; at && at.value.usedAt <= since; at = at.next) expired.push(at.value);
      this.#isWatching = false;
      // The cell follows whatever this gives.
      return andThen(inTurn(expired, (it) => this.#retire(it, context, false)), () => this.#watchIdle(context)) as void;
    });
  }

  /** A question keeps no instance alive and takes no one's place: an unknown key gets one just for the answer. */
  #ask(key: string, event: CellEvent, context: AnyContext): unknown {
    const entry = this.#entries.get(key);
    if (entry !== undefined) return entry.instance.process(event);
    return andThen(this.#make(key, context), (instance: Instance) => {
      const answered = orElse(() => instance.process(event), (reason) => event.fail(reason));
      return andThen(answered, () => this.#retire({ instance, usedAt: 0 }, context, true));
    });
  }

  #start(key: string, context: AnyContext): unknown {
    const { maxKeys } = this.settings;
    const start = (): unknown =>
      andThen(this.#make(key, context), (instance) => this.#entries.set(key, { instance, usedAt: 0 }));
    if (this.#entries.size < maxKeys) return start();
    this.#evicted.add(context, () => `has ${maxKeys} keys, and ends the least recently used`);
    return andThen(this.#retire(this.#byUse.first!.value, context, false), start);
  }

  /** Gives an instance whose `init` has run. */
  #make(key: string, context: AnyContext): unknown {
    const instance = new Instance(key, this, context);
    return andThen(instance.start(this.settings.make), () => instance);
  }

  /** Ends an instance while the cell goes on. Its failure must not cost the event of another key. */
  #retire(entry: Entry, context: AnyContext, discard: boolean): unknown {
    return orElse(() => this.#end(entry, discard), (reason) => {
      this.#failedEnds.add(
        context,
        () => `failed to end the key ${describe(entry.instance.key, 80)}: ${describe(reason)}`,
      );
    });
  }

  #end({ instance, place }: Entry, discard: boolean): unknown {
    this.#entries.delete(instance.key);
    this.atWork = undefined;
    place?.remove();
    return instance.end(discard);
  }
}
