import { PubHeaders } from "@nats-io/jetstream";
import { headers, type Msg } from "@nats-io/nats-core";
import { countOption, knownOptions } from "../../../loop/internal.ts";
import { type Envelope, offload, type Offloaded } from "../../internal.ts";
import type { WakeableSleep } from "../binding/wakeable_sleep.ts";
import type { Broker } from "../broker/broker.ts";
import { Delivery } from "../binding/delivery.ts";
import { NatsUnavailable } from "../errors.ts";
import { subjectOf } from "../formats/names.ts";
import { encodeEvent } from "../formats/wire_event.ts";
import { Queue, type QueueOptions } from "./queue.ts";
import { Replies } from "../binding/replies.ts";
import { type ReplyOptions, replyTimeoutOption } from "../settings.ts";
import { type BrokerBinding, RETRY, type Role, type SetUp } from "../binding/broker_binding.ts";

/** The options of a cell that publishes to a queue. */
export interface PublisherOptions extends QueueOptions, ReplyOptions {
  /** How many events may be on their way to the broker at once. The default is 256. */
  readonly window?: number;
}

interface Outgoing {
  readonly id: string;
  readonly text: string;
  readonly pending: Offloaded;
}

/** Stores a cell's events in a queue. An event counts as processed when the broker has it. */
export class Publisher implements Role {
  /** By the subjects that take their confirmations, in the order in which they came. */
  readonly #unconfirmed = new Map<string, Outgoing>();
  readonly #inbox: string;
  readonly #room: WakeableSleep;
  readonly #retry: WakeableSleep;
  #serial = 0;
  #confirmed = 0;
  /** The count of outages under which the unconfirmed events were sent. */
  #outages = 0;
  #mending = false;

  private constructor(
    readonly binding: BrokerBinding,
    readonly queue: Queue,
    readonly window: number,
    readonly replies: Replies,
  ) {
    this.#room = binding.sleeper();
    this.#retry = binding.sleeper();
    this.#inbox = subjectOf("stored", binding.id);
    binding.listen(`${this.#inbox}.*`, (message) => this.#hear(message));
    void this.#watch();
  }

  /** Reads the arguments. It throws `InvalidOption`. */
  static plan(broker: Broker, name: string, options: PublisherOptions): SetUp {
    knownOptions(options, ["maxBytes", "window", "replyTimeout"]);
    const queue = new Queue(broker, name, options);
    const window = countOption("window", options.window, 256, 1, 65_536);
    const replyTimeout = replyTimeoutOption(options);
    return async (binding) => {
      await queue.ensure();
      return new Publisher(binding, queue, window, new Replies(binding, name, replyTimeout));
    };
  }

  process(event: Envelope): Promise<void> | void {
    const { binding } = this;
    const serial = ++this.#serial;
    const id = Delivery.of(event)?.onwardId ?? `${binding.id}.${serial}`;
    const text = this.replies.expecting(event, (reply) => {
      return encodeEvent(event, { id, reply, traceparent: binding.traceparent(event) }, binding.broker.limit);
    });
    this.#send(`${this.#inbox}.${serial}`, { id, text, pending: offload(binding.cell) });
    if (this.#isFull) return this.#room.sleepUnless(() => !this.#isFull || binding.closed, Infinity);
  }

  details(): Record<string, unknown> {
    return { queue: this.queue.name, unconfirmed: this.#unconfirmed.size, retrying: this.#mending };
  }

  get #isFull(): boolean {
    return this.#mending || this.#unconfirmed.size >= this.window;
  }

  /** Publishes with a reply subject of its own. The client's `publish` would cost a timer and several Promises each. */
  #send(reply: string, outgoing: Outgoing): void {
    const { broker } = this.binding;
    if (this.#unconfirmed.size === 0) this.#outages = broker.outages;
    this.#unconfirmed.set(reply, outgoing);
    if (this.#mending) return;
    const options = { reply, headers: headers() };
    options.headers.set(PubHeaders.MsgIdHdr, outgoing.id);
    const sent = this.#outages === broker.outages && broker.tell(this.queue.address.subject, outgoing.text, options);
    if (!sent) void this.#mend(new NatsUnavailable(broker.name));
  }

  #hear(message: Msg): void {
    if (!this.#unconfirmed.has(message.subject)) return;
    try {
      if (message.headers?.hasError) throw new Error(`No stream takes it (status ${message.headers.code})`);
      const { seq, error } = message.json<{ seq?: number; error?: { description: string } }>();
      if (error !== undefined || !seq) throw new Error(error?.description ?? "The reply is no confirmation");
    } catch (error) {
      return void this.#mend(error);
    }
    this.#confirm(message.subject);
  }

  #confirm(reply: string): void {
    const outgoing = this.#unconfirmed.get(reply);
    this.#unconfirmed.delete(reply);
    this.#confirmed++;
    outgoing?.pending.done();
    this.#room.wake();
  }

  /** Notices confirmations that will never come: after an outage, or when none has come within the timeout. */
  async #watch(): Promise<void> {
    const { binding, binding: { broker } } = this;
    const sleeper = binding.sleeper();
    for (let silence = 0; !binding.closed;) {
      const before = this.#confirmed;
      await sleeper.sleep(RETRY);
      silence = this.#unconfirmed.size === 0 || this.#confirmed > before ? 0 : silence + RETRY;
      if (this.#unconfirmed.size === 0) continue;
      if (this.#outages !== broker.outages) void this.#mend(new NatsUnavailable(broker.name));
      else if (silence > broker.timeout) void this.#mend(new Error(`Nothing was confirmed in ${broker.timeout} ms`));
    }
  }

  /** Sends the unconfirmed events again, one by one, and lets no new event pass them. Their ids prevent duplicates. */
  async #mend(first: unknown): Promise<void> {
    if (this.#mending) return;
    const { binding, queue } = this;
    this.#mending = true;
    for (let error = first; this.#unconfirmed.size > 0 && !binding.closed;) {
      binding.warn(`cannot publish to "${queue.name}", and will try again`, error);
      await this.#retry.sleep(RETRY);
      try {
        if (!binding.closed) await queue.ensure();
        for (const [reply, { id, text }] of this.#unconfirmed) {
          if (binding.closed) return;
          await binding.broker.call(({ js }) => js.publish(queue.address.subject, text, { msgID: id }));
          this.#confirm(reply);
        }
      } catch (next) {
        error = next;
      }
    }
    this.#mending = false;
    this.#room.wake();
  }
}
