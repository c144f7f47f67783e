import type { Effect } from "../../loop/effect.ts";
import type { InvalidOption, Observable } from "../../loop/mod.ts";
import type { AnyTopics, BehaviorFactory, CellRef } from "../mod.ts";
import type { ConsumerOptions } from "./queues/consumer.ts";
import type { StoredDeadLetter } from "./broker/dead_letter_stream.ts";
import type { CannotDecode, NatsUnavailable, UnknownVersion } from "./errors.ts";
import type { DurableBehavior, PartitionedOptions } from "./partitions/options.ts";
import type { PublisherOptions } from "./queues/publisher.ts";
import type { ReplyOptions } from "./settings.ts";

/**
 * A connection to NATS, which reconnects without end. Its functions make behaviors for `startCell`, and throw
 * `InvalidOption`. Such a cell sets up its streams as it starts, so a mismatch or an outage is the `cause` of a `CellInit`.
 */
export interface NatsConnection extends Observable<NatsUnavailable> {
  /** Whether the broker can be reached just now. */
  readonly connected: boolean;

  /** Stores each event in a queue. An event counts as processed once the broker has it. */
  publisher<In = AnyTopics>(queue: string, options?: PublisherOptions): BehaviorFactory<In, Record<never, never>>;
  /** Feeds a queue into a running cell, and acknowledges what that has processed. Consumers share the events out. */
  consumer(
    queue: string,
    into: CellRef,
    options?: ConsumerOptions,
  ): BehaviorFactory<Record<never, never>, Record<never, never>>;

  /** Passes each request to one responder of the service, in any process. Nothing is stored. */
  requester<In = AnyTopics>(service: string, options?: ReplyOptions): BehaviorFactory<In, Record<never, never>>;
  /** Has a running cell answer a share of the service's requests. */
  responder(service: string, into: CellRef): BehaviorFactory<Record<never, never>, Record<never, never>>;

  /**
   * Runs one instance of a behavior for each key, in whichever process owns the key's partition. Each event changes the
   * saved state exactly once. What the instances emit goes to this cell's subscribers in that process, at least once.
   */
  partitioned<In = AnyTopics, Out = AnyTopics, State = unknown, R = never>(
    name: string,
    behavior: (key: string) => DurableBehavior<In, Out, State, R>,
    options: PartitionedOptions<NoInfer<In>>,
  ): BehaviorFactory<In, Out, R>;

  /** The oldest dead letters of a queue or a partitioned cell. The default limit is 100. */
  deadLetters(
    name: string,
    options?: { readonly limit?: number },
  ): Effect.Effect<ReadonlyArray<StoredDeadLetter>, NatsUnavailable | CannotDecode | UnknownVersion | InvalidOption>;
  /** Removes the dead letters up to and including this sequence number. */
  dropDeadLetters(name: string, through: number): Effect.Effect<void, NatsUnavailable | InvalidOption>;
}
