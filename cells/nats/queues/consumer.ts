import { type ConsumerConfig, JetStreamApiCodes } from "@nats-io/jetstream";
import { type Msg, nanos } from "@nats-io/nats-core";
import type { Duration } from "../../../loop/effect.ts";
import { countOption, knownOptions, periodOption } from "../../../loop/internal.ts";
import type { CellRef } from "../../mod.ts";
import { type BrokerBinding, RETRY, type Role, type SetUp } from "../binding/broker_binding.ts";
import { type DeliveryOutcome, idOf, InboundQueue } from "../binding/inbound_queue.ts";
import type { WakeableSleep } from "../binding/wakeable_sleep.ts";
import { ELECTION, findOrMake } from "../broker/api_calls.ts";
import { type Broker, MEBIBYTE } from "../broker/broker.ts";
import { DeadLetterStream } from "../broker/dead_letter_stream.ts";
import { SettingsMismatch, UnknownVersion } from "../errors.ts";
import { decodeEvent, type QueuePlace } from "../formats/wire_event.ts";
import { type RetryOptions, type RetrySettings, retrySettings } from "../settings.ts";
import { type HeldEvent, HeldEvents } from "./held_events.ts";
import { Pulls } from "./pulls.ts";
import { type Queue, queueOf, type QueueOptions } from "./queue.ts";

/** The options of a cell that consumes a queue. */
export interface ConsumerOptions extends QueueOptions, RetryOptions {
  /**
   * How many events this process may hold without having acknowledged them. It asks for no more once they take 32 MiB.
   *
   * @default 512
   */
  readonly window?: number;
  /**
   * How long the broker waits before it sends a crashed consumer's events to another. A slow consumer keeps its events.
   *
   * @default "30 seconds"
   */
  readonly ackTimeout?: Duration.Input;
}

interface Settings extends RetrySettings {
  readonly window: number;
  readonly ackTimeout: number;
}

/** The name of the one durable consumer that all processes share. */
const DURABLE = "cells";

/** Finds an event's deliveries, sequence number and time, and how many follow it, in the subject for its acknowledgement. */
const ACK_SUBJECT = /\.cells\.(\d+)\.(\d+)\.\d+\.(\d+)\.(\d+)/;

const MOST_HELD_BYTES = 32 * MEBIBYTE;

/** Feeds a queue into a cell, and acknowledges each event when that cell has processed it. */
export class Consumer implements Role {
  readonly #held: HeldEvents;
  readonly #pulls: Pulls;
  readonly #room: WakeableSleep;
  readonly #keepingAlive: WakeableSleep;
  /** The server's settings for the durable consumer. They are missing after a failure, until it has been found again. */
  #config: ConsumerConfig | undefined;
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
    this.#keepingAlive = binding.sleeper();
    this.#held = new HeldEvents(binding, queue);
    this.#pulls = new Pulls(binding, `$JS.API.CONSUMER.MSG.NEXT.${queue.stream.name}.${DURABLE}`, {
      take: (message) => this.#take(message),
      failed: (error) => this.#failed(error),
      ended: () => this.#room.wake(),
    });
    binding.onClose(() => this.#pulls.stop());
  }

  /** Reads the arguments. It throws `InvalidOption`. */
  static plan(broker: Broker, name: string, into: CellRef, options: ConsumerOptions): SetUp {
    knownOptions(options, ["maxBytes", "window", "ackTimeout", "attempts", "retryDelay"]);
    const queue = queueOf(broker, name, options);
    const deadLetters = new DeadLetterStream(broker, queue.token);
    const settings = {
      ...retrySettings(options),
      window: countOption("window", options.window, 512, 1, 65_536),
      ackTimeout: Math.ceil(periodOption("ackTimeout", options.ackTimeout, 30_000)),
    };
    return async (binding) => {
      binding.cell.network.get(into);
      const consumer = new Consumer(binding, queue, new InboundQueue(binding, into), deadLetters, settings);
      await consumer.#start();
      return consumer;
    };
  }

  async terminate(): Promise<void> {
    this.#pulls.stop();
    await this.#pulling;
    while (this.#held.size > 0 && !this.binding.closed) await this.#room.sleep(Infinity);
    await this.#held.flush();
  }

  details(): Record<string, unknown> {
    const { queue: { name }, inbound: { into } } = this;
    return { queue: name, into: idOf(into), held: this.#held.size, lag: this.#lag, buried: this.#buried };
  }

  async #start(): Promise<void> {
    const { queue: { stream }, settings: { ackTimeout } } = this;
    await stream.open();
    await this.deadLetters.stream.open();
    const stored = (await this.#open(ELECTION)).ack_wait! / 1e6;
    if (stored !== ackTimeout) throw new SettingsMismatch(stream.name, "ackTimeout", ackTimeout, stored);
    // A pull without a reply subject asks for nothing, and no event has the sequence number 0.
    const signOfLife = { subject: `$JS.ACK.${stream.name}.${DURABLE}.0.0.0.0.0`, text: "+WPI" };
    await this.binding.broker.checkAccess([{ subject: this.#pulls.subject }, signOfLife]);
    this.#pulling = this.#pullAll();
    void this.#keepAlive();
  }

  /** Finds or makes the durable consumer. It throws `SettingsMismatch` for one that would not bring whole events. */
  async #open(patience: number): Promise<ConsumerConfig> {
    const { binding, queue: { name, stream }, settings } = this;
    await this.#held.look();
    const limits = { ack_wait: nanos(settings.ackTimeout), max_ack_pending: -1, max_waiting: 4096 };
    const { config, num_pending: lag, paused } = await findOrMake(binding.broker, patience, {
      missing: JetStreamApiCodes.ConsumerNotFound,
      find: ({ manager }) => manager.consumers.info(stream.name, DURABLE),
      make: ({ manager }) =>
        manager.consumers.add(stream.name, { durable_name: DURABLE, ack_policy: "explicit", ...limits }),
    });
    for (const setting of ["deliver_subject", "headers_only"] as const) {
      if (config[setting]) throw new SettingsMismatch(stream.name, setting, undefined, config[setting]);
    }
    if (paused) binding.warn(`gets nothing from "${name}"`, new Error(`It is paused until ${config.pause_until}`));
    if (config.max_deliver! > 0 && config.max_deliver! < settings.attempts) {
      const error = new SettingsMismatch(stream.name, "max_deliver", -1, config.max_deliver);
      binding.warn(`may leave failing events in "${name}" for ever`, error);
    }
    binding.recovered(this);
    this.#lag = lag;
    this.#config = config;
    this.#keepingAlive.wake();
    return config;
  }

  /** How many more events may be asked for. */
  #free(): number {
    return this.settings.window - this.#held.size - this.#pulls.asked;
  }

  /** Asking for a quarter of a window or more keeps requests few, and the broker never runs out of them. */
  #shouldAsk(): boolean {
    return this.#free() >= this.settings.window / 4 && this.#held.bytes < MOST_HELD_BYTES && this.#pulls.wantsMore;
  }

  async #pullAll(): Promise<void> {
    const { binding } = this;
    while (!binding.stopping) {
      if (this.#config === undefined) {
        await this.#room.sleepUnless(() => binding.stopping, RETRY);
        if (!binding.stopping) await this.#open(0).catch((error) => this.#failed(error));
      } else if (!this.#shouldAsk()) {
        await this.#room.sleep(Infinity);
      } else if (binding.cell.network.find(this.inbound.into) === undefined) {
        await this.#room.sleep(RETRY);
      } else {
        this.#pulls.start(this.#free(), this.#config);
      }
    }
  }

  #failed(error: unknown): void {
    this.#config = undefined;
    this.#held.doubt();
    this.binding.failing(this, `cannot read from "${this.queue.name}"`, error);
  }

  /** Returns how many more events the broker may have ready. It does not count those that are due again. */
  #take({ reply = "", data }: Msg): number {
    const fields = ACK_SUBJECT.exec(reply);
    if (fields === null) return 0;
    const [, count, digits, nanoseconds, pending] = fields;
    const [deliveries, sequence, time] = [Number(count), Number(digits), Number(nanoseconds.slice(0, -6))];
    const place = `${this.queue.token}.${digits}.${nanoseconds}`;
    const held: HeldEvent = { place, sequence, time, data, deliveries, reply, isOrphan: false };
    this.#lag = Number(pending);
    if (this.#held.add(held)) this.#deliver(held);
    return deliveries > 1 ? Math.max(this.#lag, this.settings.window) : this.#lag;
  }

  #deliver(held: HeldEvent): void {
    const { queue, settings } = this;
    const { place, sequence, time } = held;
    try {
      const event = decodeEvent(held.data);
      const attempts = event.reply === undefined ? settings.attempts : 1;
      const from: QueuePlace = { v: 1, queue: queue.token, sequence, time, id: event.id, floor: this.#held.floor };
      const report = (outcome: DeliveryOutcome, reason: unknown): void => this.#settle(held, outcome, reason, attempts);
      this.inbound.push(event.id === undefined ? { ...event, id: place } : event, place, report, from);
    } catch (error) {
      if (!(error instanceof UnknownVersion)) return this.#settle(held, "failed", error, 1);
      this.binding.warn(`leaves event ${sequence} of "${queue.name}" in the queue`, error);
      this.#release(held, settings.ackTimeout);
    }
  }

  #settle(held: HeldEvent, outcome: DeliveryOutcome, reason: unknown, attempts: number): void {
    const { binding, settings: { retryDelay } } = this;
    if (outcome === "processed") this.#release(held);
    else if (outcome === "returned") this.#release(held, binding.stopping ? RETRY : retryDelay);
    // An event whose queue is gone has no next delivery.
    else if (held.deliveries < attempts && !held.isOrphan) this.#release(held, retryDelay);
    else void this.#storeDeadLetter(held, reason);
  }

  async #storeDeadLetter(held: HeldEvent, reason: unknown): Promise<void> {
    const { binding, queue: { name } } = this;
    const { place: id, deliveries: attempts, data } = held;
    try {
      await this.deadLetters.add({ id, cell: idOf(this.inbound.into), reason, attempts, data });
    } catch (error) {
      binding.warn(`cannot store a dead letter, and leaves it in "${name}"`, error);
      return this.#release(held, this.settings.retryDelay);
    }
    this.#buried++;
    binding.noteFailure(reason);
    binding.warn(`has moved event ${held.sequence} of "${name}" to the dead letters`, reason);
    this.#release(held);
  }

  #release(held: HeldEvent, delay?: number): void {
    this.#held.release(held, delay);
    if (this.#shouldAsk() || this.#held.size === 0) this.#room.wake();
  }

  async #keepAlive(): Promise<void> {
    while (!this.binding.closed) {
      this.#held.keepAlive();
      const stored = this.#config?.ack_wait ?? Infinity;
      await this.#keepingAlive.sleep(Math.min(this.settings.ackTimeout, stored / 1e6) / 3);
    }
  }
}
