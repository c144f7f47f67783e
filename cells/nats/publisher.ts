import { countOption, knownOptions } from "../../loop/internal.ts";
import { type Envelope, type HandedOff, handOff } from "../internal.ts";
import type { Alarm } from "./alarm.ts";
import type { Broker } from "./broker.ts";
import { Delivery } from "./delivery.ts";
import { encodeEvent } from "./formats/wire_event.ts";
import { Queue, type QueueOptions } from "./queue.ts";
import { Replies } from "./replies.ts";
import { type ReplyOptions, replyTimeoutOption } from "./settings.ts";
import { RETRY, type Role, type SetUp, type Station } from "./station.ts";

/** The options of a cell that publishes to a queue. */
export interface PublisherOptions extends QueueOptions, ReplyOptions {
  /** How many events may be on their way to the broker at once. The default is 256. */
  readonly window?: number;
}

interface Outgoing {
  readonly id: string;
  readonly text: string;
  readonly pending: HandedOff;
}

/** Stores a cell's events in a queue. An event counts as processed when the broker has it. */
export class Publisher implements Role {
  /** In the order in which they came. */
  readonly #unconfirmed = new Set<Outgoing>();
  readonly #room: Alarm;
  readonly #retry: Alarm;
  #serial = 0;
  #mending = false;

  private constructor(
    readonly station: Station,
    readonly queue: Queue,
    readonly window: number,
    readonly replies: Replies,
  ) {
    this.#room = station.alarm();
    this.#retry = station.alarm();
  }

  /** Reads the arguments. It throws `InvalidOption`. */
  static plan(broker: Broker, name: string, options: PublisherOptions): SetUp {
    knownOptions(options, ["maxBytes", "window", "replyTimeout"]);
    const queue = new Queue(broker, name, options);
    const window = countOption("window", options.window, 256, 1, 65_536);
    const replyTimeout = replyTimeoutOption(options);
    return async (station) => {
      await queue.ensure();
      return new Publisher(station, queue, window, new Replies(station, name, replyTimeout));
    };
  }

  process(event: Envelope): Promise<void> | void {
    const { station } = this;
    const id = Delivery.of(event)?.onwardId ?? `${station.id}.${++this.#serial}`;
    const text = this.replies.expecting(event, (reply) => {
      return encodeEvent(event, { id, reply, traceparent: station.traceparent(event) }, station.broker.limit);
    });
    const outgoing = { id, text, pending: handOff(station.cell) };
    this.#unconfirmed.add(outgoing);
    if (!this.#mending) this.#publish(outgoing).then(() => this.#confirm(outgoing), (error) => this.#mend(error));
    if (this.#isFull) return this.#room.sleepUnless(() => !this.#isFull || station.closed, Infinity);
  }

  details(): Record<string, unknown> {
    return { queue: this.queue.name, unconfirmed: this.#unconfirmed.size, retrying: this.#mending };
  }

  get #isFull(): boolean {
    return this.#mending || this.#unconfirmed.size >= this.window;
  }

  #publish({ id, text }: Outgoing): Promise<unknown> {
    return this.station.broker.call(({ js }) => js.publish(this.queue.address.subject, text, { msgID: id }));
  }

  #confirm(outgoing: Outgoing): void {
    this.#unconfirmed.delete(outgoing);
    outgoing.pending.done();
    this.#room.ring();
  }

  /** Sends the unconfirmed events again, one by one, and lets no new event pass them. Their ids prevent duplicates. */
  async #mend(first: unknown): Promise<void> {
    if (this.#mending) return;
    const { station, queue } = this;
    this.#mending = true;
    for (let error = first; this.#unconfirmed.size > 0 && !station.closed;) {
      station.warn(`cannot publish to "${queue.name}", and will try again`, error);
      await this.#retry.sleep(RETRY);
      try {
        if (!station.closed) await queue.ensure();
        for (const outgoing of this.#unconfirmed) {
          if (station.closed) return;
          await this.#publish(outgoing);
          this.#confirm(outgoing);
        }
      } catch (next) {
        error = next;
      }
    }
    this.#mending = false;
    this.#room.ring();
  }
}
