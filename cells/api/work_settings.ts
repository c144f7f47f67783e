import {
  type AnySchedule,
  countOption,
  flagOption,
  isPlainForm,
  millisOption,
  optionalFunction,
  retryOption,
  type RetryPolicy,
  scheduleOption,
} from "../../loop/internal.ts";
import { InvalidOption } from "../../loop/mod.ts";
import { type Driver, storeOption } from "../../store/internal.ts";
import type { Behavior } from "./behavior.ts";
import { isBuiltIn, type KeyedSpec, keyedSpecOf, poolSpecOf, type WorkflowSpec, workflowSpecOf } from "./builtin.ts";
import type { CellOptions } from "./environment.ts";
import type { CellEvent } from "./event.ts";
import { keyReader } from "./key_reader.ts";
import { type BucketsOf, codeOfLimits, limitsOption } from "./limits.ts";
import type { AnyTopics } from "./protocol.ts";

type Options = CellOptions<AnyTopics, unknown>;

/** The options for I/O, read and checked. Times are in milliseconds. */
export interface WorkSettings {
  readonly concurrency: number;
  /** Returns an event's key, or `undefined` if it concerns all keys. It throws `InvalidOption`. */
  readonly keyOf: ((event: CellEvent) => string | undefined) | undefined;
  readonly keyCapacity: number;
  readonly bucketsOf: BucketsOf | undefined;
  readonly limitCode: number;
  readonly timeout: number;
  /** Whether the behavior applies `timeout` itself, as only it knows when an attempt begins in its worker. */
  readonly isTimedByBehavior: boolean;
  readonly retry: RetryPolicy | AnySchedule | undefined;
  readonly dropExpired: boolean;
  readonly store: StoreSettings | undefined;
}

/** How a cell is kept in its store. */
export interface StoreSettings {
  readonly driver: Driver;
  readonly maxBytes: number;
  /** Set if there is one instance for each key. */
  readonly keyed: KeyedSpec | undefined;
  /** The text of the user's function for the key, by which a change of it shows. */
  readonly keySource: string | undefined;
  /** Whether the one instance has a state, which all events share. */
  readonly hasSharedState: boolean;
  /** Whether the cell runs elsewhere, and is only sent events here. */
  readonly isRemote: boolean;
  readonly workflow: WorkflowSpec | undefined;
  /** Whether the store is the one in memory that a workflow gets if it has no other. */
  readonly isVolatile: boolean;
}

/** The stores of that kind. */
export const volatileStores: WeakSet<object> = new WeakSet();

const WORKFLOW_CONCURRENCY = 64;

/** The behavior of such a cell. */
export const REMOTE: Behavior<AnyTopics, AnyTopics, unknown> = { process() {} };

export const WORK_OPTIONS: ReadonlyArray<keyof Options> = [
  "concurrency",
  "key",
  "keyCapacity",
  "limits",
  "timeout",
  "retry",
  "dropExpired",
  "store",
  "maxBytes",
];

/** Reads the options for I/O, and returns nothing if the cell needs no executor. It throws `InvalidOption`. */
export function workSettings(
  behavior: Behavior<AnyTopics, AnyTopics, unknown>,
  options: Options,
): WorkSettings | undefined {
  const given = countOption("concurrency", options.concurrency, 1, 1, 1_000_000);
  const dropExpired = flagOption("dropExpired", options.dropExpired);
  const maxBytes = countOption("maxBytes", options.maxBytes, 2 ** 30);
  const { key, keyCapacity, limits, timeout, retry, store } = options;
  if (
    given === 1 && !dropExpired && [key, keyCapacity, limits, timeout, retry, store].every((it) => it === undefined)
  ) {
    return undefined;
  }
  const keyed = keyedSpecOf(behavior);
  const pool = poolSpecOf(behavior);
  const workflow = workflowSpecOf(behavior);
  const concurrency = options.concurrency ?? pool?.workers ?? (workflow ? WORKFLOW_CONCURRENCY : 1);
  if (pool?.key && key) throw new InvalidOption("key", "left out, since Workers.behavior has been given one", key);
  if (keyed && key) throw new InvalidOption("key", "left out, since Behaviors.keyed brings its own", key);
  if (concurrency > 1 && isBuiltIn(behavior)) {
    const expected =
      "1 for a built-in behavior whose state all events share (Behaviors.keyed has a state for each key)";
    throw new InvalidOption("concurrency", expected, concurrency);
  }
  const ownKey = keyed?.keyOf ?? pool?.key;
  const keyOf = ownKey ? keyReader(ownKey, true) : optionalFunction("key", key) && keyReader(key!, false);
  if (keyCapacity !== undefined && !keyOf) {
    throw new InvalidOption("keyCapacity", "left out without a `key`", keyCapacity);
  }
  const settings = store === undefined ? undefined : {
    driver: storeOption("store", store),
    maxBytes,
    keyed,
    keySource: (keyed?.keySource ?? pool?.key ?? key)?.toString(),
    hasSharedState: !keyed && behavior.save !== undefined,
    isRemote: behavior === REMOTE,
    workflow,
    isVolatile: volatileStores.has(store),
  };
  if (settings) checkDurable(settings, options);
  return {
    concurrency,
    keyOf,
    bucketsOf: limitsOption(limits),
    limitCode: codeOfLimits(limits),
    keyCapacity: countOption("keyCapacity", keyCapacity, Number.MAX_SAFE_INTEGER),
    timeout: timeoutSetting(timeout),
    isTimedByBehavior: pool !== undefined,
    retry: retrySetting(retry),
    dropExpired,
    store: settings,
  };
}

/** Reads a `retry` option. It throws `InvalidOption`. */
export function retrySetting(retry: Options["retry"]): WorkSettings["retry"] {
  return isPlainForm(retry) ? retryOption("retry", retry) : scheduleOption("retry", retry);
}

/** Reads the `timeout` of an attempt. It throws `InvalidOption`. */
export function timeoutSetting(timeout: Options["timeout"], fallback: number = Infinity): number {
  const millis = millisOption("timeout", timeout, fallback);
  if (millis === 0) throw new InvalidOption("timeout", "above zero", timeout);
  return millis;
}

function checkDurable({ hasSharedState }: StoreSettings, { concurrency = 1, overflow, keyCapacity }: Options): void {
  if (keyCapacity !== undefined) {
    const expected = "left out with a `store`, where a slow key's events wait on disk and hold up no others";
    throw new InvalidOption("keyCapacity", expected, keyCapacity);
  }
  if (hasSharedState && concurrency > 1) {
    const expected = "1 for a stored state that all events share (Behaviors.keyed has a state for each key)";
    throw new InvalidOption("concurrency", expected, concurrency);
  }
  if (overflow === "dropOldest" || overflow === "dropNewest") {
    throw new InvalidOption("overflow", '"wait" or "refuse" in a cell with a `store`, which drops nothing', overflow);
  }
}
