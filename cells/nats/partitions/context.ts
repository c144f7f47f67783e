import type { Scope } from "../../../loop/effect.ts";
import type { BrokerBinding } from "../binding/broker_binding.ts";
import type { WakeableSleep } from "../binding/wakeable_sleep.ts";
import type { DeadLetterInput, DeadLetterStream } from "../broker/dead_letter_stream.ts";
import type { PartitionSettings } from "./options.ts";
import type { PartitionStreams } from "./partition_streams.ts";

/** What the partitions of one cell share. */
export interface PartitionContext {
  readonly binding: BrokerBinding;
  readonly settings: PartitionSettings;
  /** By partition. */
  readonly streams: ReadonlyArray<PartitionStreams>;
  readonly deadLetters: DeadLetterStream;
  /** The cell's scope, in which each instance has its own. */
  readonly scope: Scope.Scope;
}

/** A partition that this process owns, as its runner and its outbox see it. */
export interface OwnedPartition {
  readonly context: PartitionContext;
  readonly index: number;
  readonly sleeper: WakeableSleep;
  /** Whether it is to save what it has done, and end. */
  readonly leaving: boolean;
  /** Waits, unless it is to leave. */
  pause(millis: number): Promise<void>;
  /** Gives up on an event. It is stored as a dead letter before any checkpoint passes it. */
  storeDeadLetter(letter: DeadLetterInput): Promise<void>;
}
