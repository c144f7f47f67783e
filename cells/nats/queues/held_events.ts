import { nanos } from "@nats-io/nats-core";
import { type BrokerBinding, RETRY } from "../binding/broker_binding.ts";
import type { WakeableSleep } from "../binding/wakeable_sleep.ts";
import type { QueueFloor } from "../formats/wire_event.ts";
import type { Queue } from "./queue.ts";

/** An event that the broker has delivered, and waits to hear about. */
export interface HeldEvent {
  /** Its queue, sequence number and time. No other event has this, even in a queue that is made anew. */
  readonly place: string;
  readonly sequence: number;
  /** When the broker stored it, in milliseconds. */
  readonly time: number;
  readonly data: Uint8Array;
  /** How often it has been delivered, and the subject that takes its acknowledgement. */
  deliveries: number;
  reply: string;
  /** Whether its queue has been replaced since. */
  isOrphan: boolean;
}

/** After this many milliseconds the queue is looked at again, and after twice as many no signal leaves before that. */
const FRESH = 500;

/**
 * The events that one consumer holds, and its signals to the broker about them. A signal names an event by its sequence
 * number alone, so in a queue that has been made anew it would acknowledge another event. Signals therefore leave only
 * while the queue has lately been seen to be the same.
 */
export class HeldEvents {
  /** By sequence number, since hashing each event's `place` would cost as much as parsing the event. */
  readonly #held = new Map<number, HeldEvent>();
  /** The held events whose sequence number has come again, from a queue that was made anew. */
  readonly #displaced = new Set<HeldEvent>();
  /** The signals that wait for a look at the queue. */
  readonly #unsent = new Map<HeldEvent, string>();
  readonly #retry: WakeableSleep;
  #bytes = 0;
  #floor: QueueFloor = { sequence: 0, since: 0, until: 0 };
  #seenAt = -Infinity;
  #outages = 0;
  #looking: Promise<void> | undefined;

  constructor(readonly binding: BrokerBinding, readonly queue: Queue) {
    this.#retry = binding.sleeper();
  }

  get size(): number {
    return this.#held.size + this.#displaced.size;
  }

  get bytes(): number {
    return this.#bytes;
  }

  /** Which events had left the queue at the last look. */
  get floor(): QueueFloor {
    return this.#floor;
  }

  /** Holds an event. It returns false if it is held already, since the broker has missed this process's signs of life. */
  add(event: HeldEvent): boolean {
    const earlier = this.#held.get(event.sequence);
    if (earlier?.place === event.place) {
      earlier.reply = event.reply;
      earlier.deliveries = event.deliveries;
      return false;
    }
    if (earlier) this.#displaced.add(earlier);
    this.#held.set(event.sequence, event);
    this.#bytes += event.data.length;
    return true;
  }

  /** Acknowledges an event, or gives it back for a delivery after `delay`. */
  release(event: HeldEvent, delay?: number): void {
    const wasDisplaced = this.#displaced.size > 0 && this.#displaced.delete(event);
    if (!wasDisplaced) this.#held.delete(event.sequence);
    this.#bytes -= event.data.length;
    this.#signal(event, delay === undefined ? "+ACK" : `-NAK ${JSON.stringify({ delay: Math.ceil(nanos(delay)) })}`);
  }

  /** Tells the broker that the held events are being worked on, so that a slow cell gets none of them twice. */
  keepAlive(): void {
    for (const event of this.#all()) this.#signal(event, "+WPI");
  }

  /** Holds all signals back until the queue has been looked at again. */
  doubt(): void {
    this.#seenAt = -Infinity;
  }

  /** Looks at the queue, which is made if it is gone, and sends the signals that have waited for that. */
  async look(): Promise<void> {
    const [began, { outages }] = [performance.now(), this.binding.broker];
    const { created, state } = await this.queue.stream.refresh();
    const since = millisOf(created);
    if (since !== this.#floor.since) {
      for (const event of [...this.#all(), ...this.#unsent.keys()]) event.isOrphan ||= event.time < since;
    }
    this.#floor = { sequence: state.first_seq, since, until: millisOf(state.last_ts) };
    this.#seenAt = began;
    this.#outages = outages;
    for (const [event, signal] of this.#unsent) if (this.#send(event, signal)) this.#unsent.delete(event);
  }

  /** Gives the last signals a chance to reach the broker. One that is lost costs one more delivery. */
  async flush(): Promise<void> {
    await this.#looking;
    await this.binding.broker.flush().catch(() => {});
  }

  #all(): HeldEvent[] {
    return [...this.#displaced, ...this.#held.values()];
  }

  #signal(event: HeldEvent, signal: string): void {
    const age = this.#outages === this.binding.broker.outages ? performance.now() - this.#seenAt : Infinity;
    if (age > 2 * FRESH || !this.#send(event, signal)) this.#unsent.set(event, signal);
    else if (this.#unsent.size > 0) this.#unsent.delete(event);
    if (age > FRESH) this.#looking ??= this.#keepLooking();
  }

  #send(event: HeldEvent, signal: string): boolean {
    return event.isOrphan || this.binding.broker.tell(event.reply, signal);
  }

  async #keepLooking(): Promise<void> {
    const { binding } = this;
    do {
      try {
        await this.look();
      } catch (error) {
        binding.warn(`cannot acknowledge events of "${this.queue.name}" yet`, error);
        if (binding.stopping) break;
      }
      if (this.#unsent.size > 0) await this.#retry.sleep(RETRY);
    } while (this.#unsent.size > 0 && !binding.stopping);
    this.#looking = undefined;
  }
}

/** The server gives the year 1 for a time that it does not know. */
function millisOf(time: string): number {
  return Math.max(0, Date.parse(time) || 0);
}
