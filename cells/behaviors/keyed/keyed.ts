import type { Duration, Effect } from "../../../loop/effect.ts";
import { countOption, flagOption, knownOptions, millisOption } from "../../../loop/internal.ts";
import type { Behavior, BehaviorFactory, BehaviorSource } from "../../api/behavior.ts";
import type { KeyedBehavior, KeyedSpec } from "../../api/builtin.ts";
import type { CellEvent } from "../../api/event.ts";
import type { AnyTopics, PayloadOf } from "../../api/protocol.ts";
import { Topics } from "../../api/topics.ts";
import { type Callback, callbackOption, type Key, keyFrom, type Reader } from "../base/callbacks.ts";
import { type BuiltInQuestion, type Controls, isQuestion, mayBeControl } from "../base/controls.ts";
import { builtIn, type Implementation } from "../base/implementation.ts";
import { andThen } from "../base/steps.ts";
import { Instances } from "./instances.ts";

/** The options of `keyed`. */
export interface KeyedOptions<WithKey extends boolean = boolean> {
  /**
   * Ends an instance that has had no event for this long, once it has no timer left that fires once.
   *
   * @default 30 minutes
   */
  readonly idle?: Duration.Input;
  /**
   * How many instances run at once. One more ends the one whose last event is oldest.
   *
   * @default 10,000
   */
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
 *
 * @throws {InvalidOption} for a bad option.
 */
export function keyed<
  In = AnyTopics,
  Out = AnyTopics,
  R = never,
  R2 = never,
  WithKey extends boolean = false,
  Read = In,
>(
  // `Read` is `In` as far as that is known before `behavior`. Naming `In` here would settle it too early.
  key: Reader<NoInfer<Omit<Read, keyof Controls | BuiltInQuestion>>, Key, R2>,
  behavior: InstanceFactory<In, Out, R>,
  options: KeyedOptions<WithKey> = {},
): BehaviorFactory<In & Controls, WithKey extends true ? WithKeys<Out> : Out, R | R2> {
  knownOptions(options, ["idle", "maxKeys", "withKey"]);
  const keyOf = callbackOption("key", key);
  const spec: KeyedSpec = {
    keyOf: (event) => readKey(keyOf, event),
    keySource: String(key),
    isQuestion: (event) => mayBeControl(event.topic) && isQuestion(event.topic),
    make: callbackOption("behavior", behavior),
    idle: millisOption("idle", options.idle, 30 * 60_000),
    maxKeys: countOption("maxKeys", options.maxKeys, 10_000),
    withKey: flagOption("withKey", options.withKey),
  };
  return builtIn((): Implementation & KeyedBehavior => {
    const instances = new Instances(spec);
    // A plain object, which a user can spread or take apart.
    return {
      "~keyed": spec,
      "~stateOf": (key) => instances.stateOf(key),
      "~purge": (key) => instances.purge(key),
      init: (context) => instances.init(context),
      process: (event, context) => instances.process(event, context),
      recover: (reason, context) => instances.recover(reason, context),
      terminate: (context) => instances.terminate(context),
      details: () => instances.details(),
    };
  });
}

function readKey(keyOf: Callback, event: CellEvent): unknown {
  const { topic, payload } = event;
  if (mayBeControl(topic)) {
    if (topic === Topics.reset || topic === Topics.processed) return undefined;
    if (isQuestion(topic) && typeof payload !== "object") return keyFrom(`the payload of ${topic}`, payload);
  }
  return andThen(keyOf(event), checkKey, "The key of keyed");
}

function checkKey(key: unknown): string {
  return keyFrom("key(event)", key);
}
