import { type Consumer as Cursor, type ConsumerMessages, JetStreamApiCodes, type JsMsg } from "@nats-io/jetstream";
import { nanos } from "@nats-io/nats-core";
import type * as Duration from "effect/Duration";
import { countOption, knownOptions, periodOption } from "../../../loop/internal.ts";
import type { CellRef } from "../../mod.ts";
import type { WakeableSleep } from "../binding/wakeable_sleep.ts";
import type { Broker } from "../broker/broker.ts";
import { DeadLetterStream } from "../broker/dead_letter_stream.ts";
import { SettingsMismatch, UnknownVersion } from "../errors.ts";
import { decodeEvent } from "../formats/wire_event.ts";
import { type DeliveryOutcome, idOf, InboundQueue } from "../binding/inbound_queue.ts";
import { Queue, type QueueOptions } from "./queue.ts";
import { type RetryOptions, type RetryPolicy, retryPolicy } from "../settings.ts";
import { type BrokerBinding, RETRY, type Role, type SetUp } from "../binding/broker_binding.ts";
import { hasCode } from "../broker/stream.ts";

/** The options of a cell that consumes a queue. */
export interface ConsumerOptions extends QueueOptions, RetryOptions {
  /** How many events this process may hold without having acknowledged them. The default is 512. */
  readonly window?: number;
  /** How long after a process has died its events go to another. The default is 30 seconds. */
  readonly ackTimeout?: Duration.Input;
}

interface Settings extends RetryPolicy {
  readonly window: number;
  readonly ackTimeout: number;
}

/** The name of the one durable consumer that all processes share. */
const DURABLE = "cells";

/** Finds an event's sequence number, its time and how many follow it, in the subject for its acknowledgement. */
const ACK_SUBJECT = /\.cells\.\d+\.(\d+)\.\d+\.(\d+)\.(\d+)/;

/** How long one request for events stays open. It bounds how late a silent loss of that request is noticed. */
const PULL = 2000;

/** Feeds a queue into a cell, and acknowledges each event when that cell has processed it. */
export class Consumer implements Role {
  /** The events that this process holds, by their place in the queue. */
  readonly #held = new Map<number, JsMsg>();
  readonly #room: WakeableSleep;
  /** The open requests for events, and how many events they are still good for. */
  readonly #pulls = new Set<ConsumerMessages>();
  #asked = 0;
  /** It is missing after a failure, until the queue has been opened again. */
  #cursor: Cursor | undefined;
  #pulling: Promise<void> | undefined;
  #lag = 0;
  #buried = 0;

  private constructor(
    readonly binding: BrokerBinding,
    readonly queue: Queue,
    readonly inbound: InboundQueue,
    readonly deadLetters: DeadLetterStream,
    readonly settings: Settings,
  ) {
    this.#room = binding.sleeper();
  }

  /** Reads the arguments. It throws `InvalidOption`. */
  static plan(broker: Broker, name: string, into: CellRef, options: ConsumerOptions): SetUp {
    knownOptions(options, ["maxBytes", "window", "ackTimeout", "attempts", "retryDelay"]);
    const queue = new Queue(broker, name, options);
    const deadLetters = new DeadLetterStream(broker, queue.token);
    const settings = {
      ...retryPolicy(options),
      window: countOption("window", options.window, 512, 1, 65_536),
      ackTimeout: Math.ceil(periodOption("ackTimeout", options.ackTimeout, 30_000)),
    };
    return async (binding) => {
      binding.cell.network.get(into);
      const consumer = new Consumer(binding, queue, new InboundQueue(binding, into), deadLetters, settings);
      await consumer.#open();
      consumer.#pulling = consumer.#pullAll();
      void consumer.#keepHolding();
      return consumer;
    };
  }

  async terminate(): Promise<void> {
    const { binding } = this;
    this.#pulls.forEach((messages) => messages.stop());
    await this.#pulling;
    while (this.#held.size > 0 && !binding.closed) await this.#room.sleep(Infinity);
    // An acknowledgement that is lost here costs one more delivery.
    await binding.broker.call(({ socket }) => socket.flush()).catch(() => {});
  }

  details(): Record<string, unknown> {
    const { queue, inbound } = this;
    return { queue: queue.name, into: idOf(inbound.into), held: this.#held.size, lag: this.#lag, buried: this.#buried };
  }

  async #open(): Promise<void> {
    const { stream } = this.queue.address;
    const { ackTimeout } = this.settings;
    await this.queue.ensure();
    await this.deadLetters.ensure();
    this.#cursor = await this.binding.broker.call(async ({ js, manager: { consumers } }) => {
      const info = await consumers.info(stream, DURABLE).catch((error) => {
        if (!hasCode(error, JetStreamApiCodes.ConsumerNotFound)) throw error;
        const limits = { ack_wait: nanos(ackTimeout), max_ack_pending: -1, max_waiting: 4096 };
        return consumers.add(stream, { durable_name: DURABLE, ack_policy: "explicit", ...limits });
      });
      const stored = info.config.ack_wait! / 1e6;
      if (stored !== ackTimeout) throw new SettingsMismatch(stream, "ackTimeout", ackTimeout, stored);
      this.#lag = info.num_pending;
      return js.consumers.getConsumerFromInfo(info);
    });
  }

  /** How many more events may be asked for. */
  get #free(): number {
    return this.settings.window - this.#held.size - this.#asked;
  }

  /** Asking for a quarter of a window or more keeps requests few, and the broker never runs out of them. */
  get #shouldAsk(): boolean {
    return this.#free >= this.settings.window / 4;
  }

  async #pullAll(): Promise<void> {
    const { binding } = this;
    while (!binding.stopping) {
      if (this.#cursor === undefined) {
        await this.#room.sleepUnless(() => binding.stopping, RETRY);
        if (!binding.stopping) await this.#open().catch((error) => this.#failed(error));
      } else if (!this.#shouldAsk) {
        await this.#room.sleep(Infinity);
      } else if (binding.cell.network.find(this.inbound.into) === undefined) {
        await this.#room.sleep(RETRY);
      } else {
        void this.#pull(this.#cursor, this.#free);
      }
    }
  }

  async #pull(cursor: Cursor, count: number): Promise<void> {
    let messages: ConsumerMessages | undefined;
    let left = count;
    this.#asked += count;
    // The broker serves open requests in turn. Callbacks keep the order of the socket, which iterators would not.
    const callback = (message: JsMsg): void => {
      left--;
      this.#asked--;
      this.#take(message);
    };
    const options = { max_messages: count, expires: PULL, callback };
    try {
      await this.binding.broker.call(async () => {
        this.#pulls.add(messages = await cursor.fetch(options));
        if (this.binding.stopping) messages.stop();
        const error = await messages.closed();
        if (error) throw error;
      });
    } catch (error) {
      this.#failed(error);
    }
    messages?.stop();
    this.#pulls.delete(messages!);
    this.#asked -= left;
    this.#room.wake();
  }

  #failed(error: unknown): void {
    this.#cursor = undefined;
    this.binding.warn(`cannot read from "${this.queue.name}", and will try again`, error);
  }

  #take(message: JsMsg): void {
    // The client's `info` reads the same subject, and costs as much as parsing the event.
    const [, digits, time, pending] = ACK_SUBJECT.exec((message as JsMsg & { readonly reply: string }).reply)!;
    const sequence = Number(digits);
    const isHeld = this.#held.has(sequence);
    this.#held.set(sequence, message);
    this.#lag = Number(pending);
    // The broker has missed this process's signs of life. The first delivery is still under way, and will settle both.
    if (isHeld) return;
    const place = `${this.queue.token}.${digits}.${time}`;
    try {
      const event = decodeEvent(message.data);
      const attempts = event.reply === undefined ? this.settings.attempts : 1;
      this.inbound.push(event.id === undefined ? { ...event, id: place } : event, place, (outcome, reason) => {
        this.#settle(sequence, place, outcome, reason, attempts);
      });
    } catch (error) {
      if (!(error instanceof UnknownVersion)) return this.#settle(sequence, place, "failed", error, 1);
      this.binding.warn(`leaves event ${sequence} of "${this.queue.name}" in the queue`, error);
      this.#release(sequence, this.settings.ackTimeout);
    }
  }

  #settle(sequence: number, id: string, outcome: DeliveryOutcome, reason: unknown, allowed: number): void {
    const { binding, settings: { retryDelay } } = this;
    if (outcome === "processed") return this.#release(sequence);
    if (outcome === "returned") return this.#release(sequence, binding.stopping ? RETRY : retryDelay);
    const { data, info: { deliveryCount: attempts } } = this.#held.get(sequence)!;
    if (attempts < allowed) return this.#release(sequence, retryDelay);
    this.deadLetters.add({ id, cell: idOf(this.inbound.into), reason, attempts, data }).then(() => {
      this.#buried++;
      binding.warn(`has moved event ${sequence} of "${this.queue.name}" to the dead letters`, reason);
      this.#release(sequence);
    }, (error) => {
      binding.warn(`cannot store a dead letter, and leaves it in "${this.queue.name}"`, error);
      this.#release(sequence, retryDelay);
    });
  }

  /** Acknowledges an event, or gives it back for a delivery after `delay`. */
  #release(sequence: number, delay?: number): void {
    const message = this.#held.get(sequence)!;
    this.#held.delete(sequence);
    this.#signal(message, delay === undefined ? acknowledge : () => message.nak(delay));
    if (this.#shouldAsk) this.#room.wake();
  }

  /** Tells the broker that the held events are being worked on, so that a slow cell gets none of them twice. */
  async #keepHolding(): Promise<void> {
    const sleeper = this.binding.sleeper();
    while (!this.binding.closed) {
      this.#held.forEach((message) => this.#signal(message, () => message.working()));
      await sleeper.sleep(this.settings.ackTimeout / 3);
    }
  }

  #signal(message: JsMsg, send: (message: JsMsg) => void): void {
    try {
      if (this.binding.broker.online) send(message);
    } catch {
      // The message came on a socket that a restart has closed. The broker will deliver it again.
    }
  }
}

function acknowledge(message: JsMsg): void {
  message.ack();
}
