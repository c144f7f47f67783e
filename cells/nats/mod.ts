/**
 * Cells on other machines, over NATS JetStream: durable queues, requests, and keyed state that outlives a process.
 *
 * @module
 */
export type { NatsOptions, NatsTls } from "./connect_options.ts";
export type { NatsConnection } from "./connection.ts";
export type { ConsumerOptions } from "./queues/consumer.ts";
export type { StoredDeadLetter } from "./broker/dead_letter_stream.ts";
export * from "./errors.ts";
/** Connects to a broker, and tells the events that come from it apart. */
export * as Nats from "./nats.ts";
export type { DurableBehavior, PartitionedOptions } from "./partitions/options.ts";
export type { PublisherOptions } from "./queues/publisher.ts";
export type { QueueOptions } from "./queues/queue.ts";
export type { ReplyOptions, RetryOptions } from "./settings.ts";
