import type { StoredMsg } from "@nats-io/jetstream";
import { Effect, Exit } from "../../../loop/effect.ts";
import { first } from "../../../loop/internal.ts";
import { MEBIBYTE } from "../broker/broker.ts";
import { CannotDecode, CannotEncode } from "../errors.ts";
import { encodeAnswer } from "../formats/answer.ts";
import { decodeEntry, type LogEntry } from "../formats/log_entry.ts";
import { decodeEvent, type WireEvent } from "../formats/wire_event.ts";
import { Instance } from "./instance.ts";
import type { PartitionState } from "./partition_state.ts";
import type { OwnedPartition } from "./context.ts";

/** How many instances of one partition stay made. The others are only their saved state. */
const INSTANCES = 1024;

/** A batch ends, and is saved, after this many milliseconds or once it has emitted this much. */
const BATCH = { millis: 100, emitted: 4 * MEBIBYTE };

/** How long events may hold the event loop, in real milliseconds. Leases must be renewed meanwhile. */
const SLICE = 5;

/** Runs a partition's events through the instances of their keys, and writes down in the state what they did. */
export class Runner {
  /** The least lately used first. */
  readonly #instances = new Map<string, Instance>();
  #emitted = 0;
  #ran = 0;
  #batchEnd = 0;
  #sliceEnd = 0;

  constructor(readonly partition: OwnedPartition, readonly state: PartitionState) {}

  /** Runs entries that follow the state's position, until the batch is full. It returns whether the state has moved. */
  async run(messages: ReadonlyArray<StoredMsg>): Promise<boolean> {
    const { state } = this;
    const { position, offset } = state;
    const hasMoved = (): boolean => state.position !== position || state.offset !== offset;
    this.#emitted = 0;
    this.#ran = 0;
    this.#batchEnd = performance.now() + BATCH.millis;
    try {
      for (const message of messages) {
        if (!(await this.#runEntry(message))) break;
        state.moveTo(message.seq);
      }
    } catch (error) {
      // What came before is saved first. The next batch begins with what has failed here, and reports it.
      if (!hasMoved()) throw error;
    }
    return hasMoved();
  }

  async close(): Promise<void> {
    for (const key of this.#instances.keys()) await this.#discard(key);
  }

  /** Returns whether it got to the entry's end. */
  async #runEntry({ seq, time, data }: StoredMsg): Promise<boolean> {
    const { state, partition } = this;
    let entry: LogEntry;
    try {
      entry = decodeEntry(data);
    } catch (error) {
      if (!(error instanceof CannotDecode)) throw error;
      await this.#storeDeadLetter(`${partition.index}.${seq}.${time.getTime()}`, data, error, 1);
      return true;
    }
    const { sender, serial, events } = entry;
    if (state.hasSeen(sender, serial)) return true;
    state.beginEntry(entry);
    while (state.offset < events.length) {
      const now = performance.now();
      const isFull = this.#ran > 0 && (now > this.#batchEnd || this.#emitted > BATCH.emitted);
      if (isFull || partition.leaving) return false;
      this.#ran++;
      if (now > this.#sliceEnd) {
        await Effect.runPromise(Effect.yieldNow);
        this.#sliceEnd = performance.now() + SLICE;
      }
      const place = `${sender}.${partition.index}.${serial}.${state.offset}`;
      if (!(await this.#runEvent(place, events[state.offset]))) return false;
      state.finishEvent();
    }
    state.finishEntry(entry);
    return true;
  }

  /** Tries an event until it works or is a dead letter. It returns false if the partition has to leave before that. */
  async #runEvent(place: string, text: string): Promise<boolean> {
    const { state, partition: { context: { binding, settings } } } = this;
    let event: KeyedEvent | CannotDecode;
    for (let attempt = 1;; attempt++) {
      // It is read afresh for each attempt, since the last may have changed the payload.
      event = keyedEvent(text);
      if (event instanceof CannotDecode) {
        binding.noteFailure(event);
        return await this.#storeDeadLetter(place, text, event, 1);
      }
      if (event.from && state.receipts.has(event.from)) break;
      try {
        await this.#apply(place, event, attempt);
        break;
      } catch (reason) {
        // The instance may be half changed. The next is made from the state after the last good event.
        await this.#discard(event.key);
        // A cell that has ended interrupts its behaviors, which is no fault of the event's.
        if (binding.closed) return false;
        binding.noteFailure(reason);
        if (event.reply !== undefined || attempt >= settings.attempts) {
          await this.#storeDeadLetter(place, text, reason, attempt);
          if (event.reply) state.addOutput([], [[event.reply, encodeAnswer(Exit.fail(reason), binding.broker.limit)]]);
          break;
        }
        binding.warn(`failed on "${event.topic}", and will try again`, reason);
      }
      await this.partition.pause(settings.retryDelay);
      if (this.partition.leaving) return false;
    }
    if (event.from) state.receipts.add(event.from);
    return true;
  }

  /** Changes the state by the whole of an event, or not at all. */
  async #apply(place: string, event: KeyedEvent, attempt: number): Promise<void> {
    const { state } = this;
    const { maxStateBytes } = this.partition.context.settings;
    const instance = await this.#instanceOf(event.key);
    const { state: saved, emits, answers, size } = await instance.process(place, event, attempt);
    const growth = state.growthBy(event.key, saved);
    if (growth > 0 && state.bytes + growth > maxStateBytes) {
      throw new CannotEncode("state", `past the partition's maxStateBytes of ${maxStateBytes}`);
    }
    state.setState(event.key, saved);
    state.addOutput(emits, answers);
    this.#emitted += size;
  }

  async #instanceOf(key: string): Promise<Instance> {
    const instances = this.#instances;
    const known = instances.get(key);
    if (known) instances.delete(key);
    else if (instances.size >= INSTANCES) await this.#discardOldest();
    const instance = known ?? new Instance(this.partition.context, key);
    instances.set(key, instance);
    if (!known) await instance.start(this.state.stateOf(key));
    return instance;
  }

  /** Ends several at once, since finding the oldest means walking past all that were deleted before it. */
  async #discardOldest(): Promise<void> {
    for (const key of first(INSTANCES / 64, this.#instances.keys())) await this.#discard(key);
  }

  async #discard(key: string): Promise<void> {
    const instance = this.#instances.get(key);
    this.#instances.delete(key);
    await instance?.end();
  }

  async #storeDeadLetter(id: string, data: Uint8Array | string, reason: unknown, attempts: number): Promise<true> {
    await this.partition.storeDeadLetter({ id, cell: this.partition.context.binding.cell.id, reason, attempts, data });
    return true;
  }
}

type KeyedEvent = WireEvent & { readonly key: string };

/** Reads an event of a log. It throws only `UnknownVersion`. */
function keyedEvent(text: string): KeyedEvent | CannotDecode {
  try {
    const event = decodeEvent(text);
    return hasKey(event) ? event : new CannotDecode("event", new TypeError("It has no key"));
  } catch (error) {
    if (error instanceof CannotDecode) return error;
    throw error;
  }
}

function hasKey(event: WireEvent): event is KeyedEvent {
  return event.key !== undefined;
}
