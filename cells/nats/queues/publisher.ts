import type { Msg } from "@nats-io/nats-core";
import { countOption, knownOptions, RingBuffer } from "../../../loop/internal.ts";
import { type Envelope, offload, type Offloaded } from "../../internal.ts";
import { type BrokerBinding, RETRY, type Role, type SetUp } from "../binding/broker_binding.ts";
import { Delivery } from "../binding/delivery.ts";
import { Replies } from "../binding/replies.ts";
import type { WakeableSleep } from "../binding/wakeable_sleep.ts";
import { type Broker, MEBIBYTE } from "../broker/broker.ts";
import { Publication } from "../broker/publication.ts";
import { CannotEncode, NatsUnavailable } from "../errors.ts";
import { subjectOf } from "../formats/names.ts";
import { encodeEvent } from "../formats/wire_event.ts";
import { type ReplyOptions, replyTimeoutOption } from "../settings.ts";
import { type Queue, queueOf, type QueueOptions } from "./queue.ts";

/** The options of a cell that publishes to a queue. */
export interface PublisherOptions extends QueueOptions, ReplyOptions {
  /**
   * How many events may be on their way to the broker at once. Together they take at most 16 MiB.
   *
   * @default 256
   */
  readonly window?: number;
}

/** A server drops what a stream cannot take in fast enough, and a ping waits behind all that was sent before it. */
const MOST_BYTES = 16 * MEBIBYTE;

interface Outgoing {
  readonly serial: number;
  readonly message: Publication;
  /** It is missing once the event has been confirmed or given up. */
  pending: Offloaded | undefined;
}

/** Stores a cell's events in a queue. An event counts as processed when the broker has it. */
export class Publisher implements Role {
  /** The oldest unconfirmed event and all after it. So one lost message stops the flow, and cannot hide in it. */
  readonly #window = new RingBuffer<Outgoing>();
  readonly #inbox: string;
  readonly #room: WakeableSleep;
  readonly #retry: WakeableSleep;
  #serial = 0;
  #bytes = 0;
  #unconfirmed = 0;
  /** The count of outages under which the unconfirmed events were sent. */
  #outages = 0;
  #retrying = false;

  private constructor(
    readonly binding: BrokerBinding,
    readonly queue: Queue,
    readonly windowSize: number,
    readonly replies: Replies,
  ) {
    this.#room = binding.sleeper();
    this.#retry = binding.sleeper();
    this.#inbox = subjectOf("stored", binding.id);
  }

  /** Reads the arguments. It throws `InvalidOption`. */
  static plan(broker: Broker, name: string, options: PublisherOptions): SetUp {
    knownOptions(options, ["maxBytes", "window", "replyTimeout"]);
    const queue = queueOf(broker, name, options);
    const window = countOption("window", options.window, 256, 1, 65_536);
    const replyTimeout = replyTimeoutOption(options);
    return async (binding) => {
      await queue.stream.open();
      const publisher = new Publisher(binding, queue, window, new Replies(binding, name, replyTimeout));
      const confirmations = binding.listen(`${publisher.#inbox}.*`, (reply) => publisher.#hear(reply));
      await broker.checkAccess([queue.stream.probe()], [confirmations]);
      void publisher.#watch();
      return publisher;
    };
  }

  process(event: Envelope): Promise<void> | void {
    const { binding } = this;
    const id = Delivery.of(event)?.onwardId ?? `${binding.id}.${this.#serial + 1}`;
    const text = this.replies.expecting(event, (reply) => {
      return encodeEvent(event, { id, reply, traceparent: binding.traceparent(event) }, binding.broker.limit);
    });
    this.#serial++;
    this.#send({ serial: this.#serial, message: new Publication(text, id), pending: offload(binding.cell) });
    if (this.#isFull()) return this.#room.sleepUnless(() => !this.#isFull() || binding.closed, Infinity);
  }

  details(): Record<string, unknown> {
    return { queue: this.queue.name, unconfirmed: this.#unconfirmed, retrying: this.#retrying };
  }

  #isFull(): boolean {
    return this.#retrying || this.#window.size >= this.windowSize || this.#bytes >= MOST_BYTES;
  }

  #oldest(): Outgoing | undefined {
    return this.#window.size > 0 ? this.#window.at(0) : undefined;
  }

  /** Publishes with a reply subject of its own. The client's `request` would cost a timer and several Promises each. */
  #send(outgoing: Outgoing): void {
    const { broker } = this.binding;
    if (this.#window.size === 0) this.#outages = broker.outages;
    this.#window.push(outgoing);
    this.#bytes += outgoing.message.size;
    this.#unconfirmed++;
    if (this.#retrying) return;
    try {
      const reply = `${this.#inbox}.${outgoing.serial}`;
      const sent = this.#outages === broker.outages && this.queue.stream.send(outgoing.message, reply);
      if (!sent) throw new NatsUnavailable(broker.name);
    } catch (error) {
      void this.#resend(error);
    }
  }

  #hear(reply: Msg): void {
    const index = Number(reply.subject.slice(this.#inbox.length + 1)) - (this.#oldest()?.serial ?? Infinity);
    if (!Number.isInteger(index) || index < 0 || index >= this.#window.size) return;
    const outgoing = this.#window.at(index);
    if (outgoing.pending === undefined) return;
    try {
      this.queue.stream.confirm(outgoing.message, reply);
    } catch (error) {
      void this.#resend(error);
      return;
    }
    this.#finish(outgoing)?.done();
  }

  /** Takes an event out of the window. It returns the event's account with the cell, unless that is settled already. */
  #finish(outgoing: Outgoing): Offloaded | undefined {
    const { pending } = outgoing;
    if (pending === undefined) return undefined;
    outgoing.pending = undefined;
    this.#unconfirmed--;
    while (this.#window.size > 0 && this.#window.at(0).pending === undefined) {
      const { message } = this.#window.shift();
      this.#bytes -= message.size;
    }
    this.#room.wake();
    return pending;
  }

  /** Notices confirmations that will never come: after an outage, or when the oldest event has waited for the timeout. */
  async #watch(): Promise<void> {
    const { binding, binding: { broker } } = this;
    const sleeper = binding.sleeper();
    for (let waited = 0; !binding.closed;) {
      const before = this.#oldest();
      await sleeper.sleep(RETRY);
      waited = before !== undefined && before === this.#oldest() ? waited + RETRY : 0;
      if (this.#window.size === 0) continue;
      if (this.#outages !== broker.outages) void this.#resend(new NatsUnavailable(broker.name));
      else if (waited > broker.timeout) void this.#resend(new Error(`No confirmation came in ${broker.timeout} ms`));
    }
  }

  /** Sends the unconfirmed events again, one by one, and lets no new event pass them. Their ids prevent duplicates. */
  async #resend(first: unknown): Promise<void> {
    if (this.#retrying) return;
    const { binding, queue } = this;
    this.#retrying = true;
    for (let error = first; this.#oldest() && !binding.closed;) {
      binding.failing(this, `cannot publish to "${queue.name}"`, error);
      await this.#retry.sleep(RETRY);
      try {
        while (this.#oldest() && !binding.closed) await this.#store(this.#oldest()!);
      } catch (next) {
        error = next;
      }
    }
    this.#retrying = false;
    binding.recovered(this);
    this.#room.wake();
  }

  /** An event that has become too large for the broker is given up, or it would hold all others back for ever. */
  async #store(outgoing: Outgoing): Promise<void> {
    try {
      await this.queue.stream.append(outgoing.message);
    } catch (error) {
      if (!(error instanceof CannotEncode)) throw error;
      return this.#finish(outgoing)?.lost(error);
    }
    this.binding.recovered(this);
    this.#finish(outgoing)?.done();
  }
}
