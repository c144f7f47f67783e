import { RingBuffer } from "../../../loop/internal.ts";
import type { Offloaded } from "../../internal.ts";
import { type BrokerBinding, RETRY } from "../binding/broker_binding.ts";
import type { WakeableSleep } from "../binding/wakeable_sleep.ts";
import { Publication } from "../broker/publication.ts";
import type { Stream } from "../broker/stream.ts";
import { CannotEncode } from "../errors.ts";
import { encodeEntry } from "../formats/log_entry.ts";

/** An event on its way into a log. */
interface Appended {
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
  readonly #retry: WakeableSleep;
  #serial = 0;
  #writing = false;

  /** `bell` is the subject on which the partition's owner hears of a new entry. */
  constructor(
    readonly binding: BrokerBinding,
    readonly log: Stream,
    readonly bell: string,
    readonly onSettled: (count: number) => void,
  ) {
    this.#retry = binding.sleeper();
  }

  append(event: Appended): void {
    this.#waiting.push(event);
    if (this.#writing) return;
    this.#writing = true;
    queueMicrotask(() => this.#writeAll());
  }

  async #writeAll(): Promise<void> {
    while (this.#waiting.size > 0 && !this.binding.closed) {
      await this.#write(this.#nextEntry());
      this.binding.recovered(this);
    }
    this.#writing = false;
  }

  #nextEntry(): Appended[] {
    const waiting = this.#waiting;
    const events = [waiting.shift()];
    // A character takes at most three bytes.
    let room = Math.min(ENTRY_SIZE, this.binding.broker.limit / 3) - events[0].text.length;
    while (events[0].id === undefined && waiting.size > 0 && waiting.at(0).id === undefined) {
      room -= waiting.at(0).text.length + 1;
      if (room < 0) break;
      events.push(waiting.shift());
    }
    return events;
  }

  async #write(events: Appended[]): Promise<void> {
    const { binding, log } = this;
    this.#serial++;
    const data = encodeEntry({ sender: binding.id, serial: this.#serial, events: events.map(({ text }) => text) });
    const entry = new Publication(data, events[0].id);
    while (!binding.closed) {
      try {
        const sequence = await log.append(entry);
        binding.broker.tell(this.bell, String(sequence));
        for (const { pending } of events) pending.done();
        return this.onSettled(events.length);
      } catch (error) {
        if (error instanceof CannotEncode) return await this.#splitOrGiveUp(events, entry, error);
        binding.failing(this, `cannot append to "${log.name}"`, error);
        await this.#retry.sleep(RETRY);
      }
    }
  }

  /** For an entry that a lowered limit has made too large. If the log may have it, its events must not be sent again. */
  async #splitOrGiveUp(events: Appended[], entry: Publication, error: CannotEncode): Promise<void> {
    if (!entry.mayBeStored) this.#serial--;
    if (events.length > 1 && !entry.mayBeStored) {
      for (const event of events) await this.#write([event]);
      return;
    }
    for (const { pending } of events) pending.lost(error);
    this.onSettled(events.length);
  }
}
