import type { Duration } from "../../../loop/effect.ts";
import { countOption, flagOption, functionOption, knownOptions, periodOption } from "../../../loop/internal.ts";
import { InvalidOption } from "../../../loop/mod.ts";
import type { AnyTopics, Behavior, CellEvent, CellRef } from "../../mod.ts";
import { MEBIBYTE } from "../broker/broker.ts";
import { tokenOption } from "../formats/names.ts";
import {
  maxBytesOption,
  type ReplyOptions,
  replyTimeoutOption,
  type RetryOptions,
  type RetrySettings,
  retrySettings,
} from "../settings.ts";

/** A behavior whose state can be moved to another process. It still runs as an ordinary behavior. */
export interface DurableBehavior<In = AnyTopics, Out = AnyTopics, State = unknown, R = never>
  extends Behavior<In, Out, R> {
  /** Gives the state, after each event. `undefined` means that there is nothing to keep for this key. */
  save(): State | undefined;
  /** Takes what `save` gave last, after `init`. It is not called for a key with nothing kept. */
  restore(state: State): void;
}

/** The options of a partitioned cell that takes the topics `In`. */
export interface PartitionedOptions<In = AnyTopics> extends RetryOptions, ReplyOptions {
  /** Gives an event's key. A number is the same key as its text. */
  readonly key: (event: CellEvent<In>) => string | number;
  /**
   * How many partitions the keys are spread over. It can never change for a name. The default is the number that the
   * name has. A new name gets 16, or fewer in a small account.
   */
  readonly partitions?: number;
  /** Cells that are subscribed before the first stored event is run, so that they miss nothing. */
  readonly subscribers?: ReadonlyArray<CellRef>;
  /** Makes this process one that sends events, and owns no partition. */
  readonly sendOnly?: boolean;
  /** How long a process may be silent before it loses its partitions. The default is 5 seconds, and the least 1. */
  readonly lease?: Duration.Input;
  /** How long one call of the behavior may take before it counts as failed. The default is 30 seconds. */
  readonly timeout?: Duration.Input;
  /**
   * How many bytes of events one partition's log holds. When it is full, senders wait. The default is the size that the
   * log has. A new log gets 32 MiB, or less in a small account.
   */
  readonly maxBytes?: number;
  /** How many bytes of keys and state one partition holds. An event that would pass it fails. The default is 64 MiB. */
  readonly maxStateBytes?: number;
}

/** A partitioned cell's arguments, read and checked. Times are in milliseconds. */
export interface PartitionSettings extends RetrySettings {
  readonly name: string;
  readonly token: string;
  readonly make: (key: string) => unknown;
  readonly key: (event: CellEvent) => unknown;
  /** This and `maxBytes` are `undefined` where the layout is to choose. */
  readonly partitions: number | undefined;
  readonly subscribers: ReadonlyArray<CellRef>;
  readonly sendOnly: boolean;
  readonly lease: number;
  readonly timeout: number;
  readonly replyTimeout: number;
  readonly maxBytes: number | undefined;
  readonly maxStateBytes: number;
}

const OWN = ["key", "partitions", "subscribers", "sendOnly", "lease", "timeout", "maxBytes", "maxStateBytes"];

/** Reads a partitioned cell's arguments. It throws `InvalidOption`. */
export function partitionSettings(
  name: string,
  make: (key: string) => unknown,
  options: PartitionedOptions,
): PartitionSettings {
  knownOptions(options, [...OWN, "attempts", "retryDelay", "replyTimeout"]);
  const { subscribers = [], partitions, maxBytes } = options;
  if (!Array.isArray(subscribers)) throw new InvalidOption("subscribers", "a list of cells", subscribers);
  const lease = Math.ceil(periodOption("lease", options.lease, 5000));
  if (lease < 1000 || lease > 3_600_000) throw new InvalidOption("lease", "from 1 second to 1 hour", options.lease);
  return {
    ...retrySettings(options),
    name,
    token: tokenOption("name", name),
    make: functionOption("behavior", make),
    key: functionOption("key", options.key),
    partitions: partitions === undefined ? undefined : countOption("partitions", partitions, undefined, 1, 256),
    subscribers,
    sendOnly: flagOption("sendOnly", options.sendOnly),
    lease,
    timeout: periodOption("timeout", options.timeout, 30_000),
    replyTimeout: replyTimeoutOption(options),
    maxBytes: maxBytes === undefined ? undefined : maxBytesOption(maxBytes),
    maxStateBytes: countOption("maxStateBytes", options.maxStateBytes, 64 * MEBIBYTE, 1, 128 * MEBIBYTE),
  };
}
