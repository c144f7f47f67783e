import { RingBuffer } from "../../../loop/internal.ts";
import { type Offloaded } from "../../internal.ts";
import type { WakeableSleep } from "../binding/wakeable_sleep.ts";
import { encodeEntry } from "../formats/log_entry.ts";
import { type Address, addressOf, subjectOf } from "../formats/names.ts";
import { type BrokerBinding, RETRY } from "../binding/broker_binding.ts";

/** An event on its way into a log. */
export interface Appended {
  readonly text: string;
  /** The id of an event that may come again. It gets an entry of its own, so that the broker can tell a repeat. */
  readonly id: string | undefined;
  readonly pending: Offloaded;
}

/** Events are packed into one entry up to this many characters. */
const ENTRY_SIZE = 64 * 1024;

/**
 * Appends one process's events to one partition's log. Only one entry is under way at a time, so no failure can change
 * their order. What arrives meanwhile shares the next entry, which is what makes that fast.
 */
export class LogWriter {
  readonly #waiting = new RingBuffer<Appended>();
  readonly #address: Address;
  readonly #bell: string;
  readonly #retry: WakeableSleep;
  #serial = 0;
  #writing = false;

  constructor(
    readonly binding: BrokerBinding,
    token: string,
    partition: number,
    readonly onStored: (count: number) => void,
  ) {
    this.#address = addressOf("log", token, partition);
    this.#bell = `${subjectOf("bell", token)}.${partition}`;
    this.#retry = binding.sleeper();
  }

  append(event: Appended): void {
    this.#waiting.push(event);
    if (this.#writing) return;
    this.#writing = true;
    queueMicrotask(() => this.#writeAll());
  }

  async #writeAll(): Promise<void> {
    while (this.#waiting.size > 0 && !this.binding.closed) await this.#write(this.#nextEntry());
    this.#writing = false;
  }

  #nextEntry(): Appended[] {
    const waiting = this.#waiting;
    const events = [waiting.shift()];
    // A character takes at most three bytes.
    let room = Math.min(ENTRY_SIZE, this.binding.broker.limit / 3) - events[0].text.length;
    while (events[0].id === undefined && waiting.size > 0 && waiting.at(0).id === undefined) {
      if ((room -= waiting.at(0).text.length + 1) < 0) break;
      events.push(waiting.shift());
    }
    return events;
  }

  async #write(events: Appended[]): Promise<void> {
    const { binding } = this;
    const { stream, subject } = this.#address;
    const data = encodeEntry({ sender: binding.id, serial: ++this.#serial, events: events.map(({ text }) => text) });
    while (!binding.closed) {
      try {
        const { seq } = await binding.broker.call(({ js }) => js.publish(subject, data, { msgID: events[0].id }));
        binding.broker.tell(this.#bell, String(seq));
        for (const { pending } of events) pending.done();
        return this.onStored(events.length);
      } catch (error) {
        binding.warn(`cannot append to "${stream}", and will try again`, error);
        await this.#retry.sleep(RETRY);
      }
    }
  }
}
