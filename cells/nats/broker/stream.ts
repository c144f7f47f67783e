// Owns all that is done to one JetStream stream: making it, appending, reading and trimming. An append completes only on
// a real confirmation, a read stays within the connection's budget, and the faults of older servers end here. Queues,
// logs, checkpoints, leases and dead letters are each such a stream.
import {
  JetStreamApiCodes,
  type MsgRequest,
  PubHeaders,
  type StoredMsg,
  type StreamConfig,
  type StreamInfo,
  type StreamState,
} from "@nats-io/jetstream";
import { headers, type Msg, type MsgHdrs, RequestError, TimeoutError } from "@nats-io/nats-core";
import { describe } from "../../../loop/internal.ts";
import { NatsUnavailable, SettingsMismatch } from "../errors.ts";
import type { Address } from "../formats/names.ts";
import { CODES, ELECTION, findOrMake, hasCode, NotReady, untilAnswered } from "./api_calls.ts";
import { type Broker, type Clients, MEBIBYTE, type Probe } from "./broker.ts";
import { IdReplaced, type Publication } from "./publication.ts";

/** The options that stand behind the server's settings, for errors. */
const OPTIONS: Partial<Record<string, string>> = { max_bytes: "maxBytes", num_replicas: "replicas" };

/** How many calls about single messages are made at once. */
const PARALLEL = 64;

/**
 * How many milliseconds a stream that has vanished stays gone. A server forgets a stream before it removes its folder,
 * so one that is made at once can lose its files, and then confirms messages that nobody can read.
 */
const DELETION = 700;

/** A stream that refuses new messages when it is full, and drops none. */
export class Stream {
  readonly name: string;
  readonly subject: string;
  readonly #wanted: Partial<StreamConfig>;
  /** The size that the server has, which an operator may have changed. */
  #maxBytes: number;
  /** Whether an append has failed since the stream was looked at last. */
  #isInDoubt = false;
  #wasSeen = false;
  /** When it was first missed, after it had been seen. */
  #goneAt: number | undefined;

  /** A stream that is found must have `settings`. `initial` is only given to one that is made here. */
  constructor(
    readonly broker: Broker,
    address: Address,
    settings: Partial<StreamConfig> = {},
    readonly initial: Partial<Pick<StreamConfig, "description" | "max_bytes">> = {},
  ) {
    this.name = address.stream;
    this.subject = address.subject;
    this.#maxBytes = settings.max_bytes ?? initial.max_bytes ?? -1;
    this.#wanted = {
      subjects: [address.subject],
      retention: "limits",
      storage: "file",
      discard: "new",
      max_age: 0,
      max_msgs: -1,
      max_msgs_per_subject: -1,
      num_replicas: broker.replicas,
      ...settings,
    };
  }

  /** The stream's size, as it was seen last. */
  get maxBytes(): number {
    return this.#maxBytes > 0 ? this.#maxBytes : Infinity;
  }

  /**
   * Makes the stream unless it exists, for a cell that starts. `checkFirst` may refuse it in better words.
   *
   * @throws `SettingsMismatch` if it has other settings.
   */
  async open(checkFirst?: (stored: StreamConfig) => void): Promise<StreamInfo> {
    const info = await this.refresh(ELECTION);
    checkFirst?.(info.config);
    const stored = new Map(Object.entries(info.config));
    for (const [setting, ours] of Object.entries(this.#wanted)) {
      if (String(ours) === String(stored.get(setting))) continue;
      throw new SettingsMismatch(this.name, OPTIONS[setting] ?? setting, ours, stored.get(setting));
    }
    if (info.config.no_ack) throw new SettingsMismatch(this.name, "no_ack", false, true);
    return info;
  }

  /** Returns the stream as it is now, for a cell that runs. It makes one that is gone, and accepts changed settings. */
  async refresh(patience = 0): Promise<StreamInfo> {
    const { name } = this;
    const info = await findOrMake(this.broker, patience, {
      missing: JetStreamApiCodes.StreamNotFound,
      find: ({ manager }) => manager.streams.info(name),
      make: (clients) => this.#make(clients),
    }).catch((error) => Promise.reject(this.#explain(error)));
    this.#maxBytes = info.config.max_bytes;
    this.#isInDoubt = false;
    this.#wasSeen = true;
    this.#goneAt = undefined;
    return info;
  }

  /** Returns the stream as it is now, or nothing if there is none. */
  async find(patience = 0): Promise<StreamInfo | undefined> {
    try {
      return await untilAnswered(this.broker, patience, ({ manager }) => manager.streams.info(this.name));
    } catch (error) {
      if (!hasCode(error, JetStreamApiCodes.StreamNotFound)) throw error;
    }
  }

  /** A message that the stream refuses, since it is meant for another. */
  probe(subject: string = this.subject): Probe {
    const probe = { subject, headers: headers() };
    probe.headers.set(PubHeaders.ExpectedStreamHdr, "none");
    return probe;
  }

  /**
   * Makes one attempt to store a message, and returns its sequence number.
   *
   * @throws `CannotEncode` if no attempt can work, since the message is too large.
   */
  async append(message: Publication): Promise<number> {
    try {
      return await this.#append(message);
    } catch (error) {
      const isGone = error instanceof RequestError && error.isNoResponders();
      if (!isGone && !(error instanceof IdReplaced)) throw error;
      return await this.#append(message);
    }
  }

  /** Sends a message whose reply the caller will pass to `confirm`. It returns false if there is no connection. */
  send(message: Publication, reply: string): boolean {
    if (!this.broker.online) return false;
    return this.broker.tell(this.subject, message.data, { reply, headers: this.#beginAttempt(message) });
  }

  /** Reads the reply to a message, as `Publication.confirm` does. */
  confirm(message: Publication, reply: Msg): number {
    try {
      return message.confirm(this.name, reply);
    } catch (error) {
      this.#isInDoubt = true;
      throw error;
    }
  }

  /**
   * Reads about a mebibyte or more, from the first message at or after `first` to at most the last of `state`. What it
   * returns has no gap and no repeat.
   */
  async read(first: number, state: StreamState): Promise<StoredMsg[]> {
    const messages: StoredMsg[] = [];
    let bytes = 0;
    while (first + messages.length <= state.last_seq && messages.length < PARALLEL && bytes < MEBIBYTE) {
      const next = first + messages.length;
      // Sizes are not known beforehand, so any message of a large stream may be as large as a message can be.
      const share = this.broker.readBudget.limit / 2;
      const fitting = state.bytes <= share ? PARALLEL : Math.ceil(share / MEBIBYTE);
      const length = Math.min(state.last_seq - next + 1, PARALLEL - messages.length, fitting);
      const found = await this.#get(Array.from({ length }, (_, index) => ({ seq: next + index })), state.bytes);
      for (const message of found) {
        if (message === null) return messages.length > 0 ? messages : await this.#readPastGap(first, state);
        messages.push(message);
        bytes += message.data.length;
      }
    }
    return messages;
  }

  /** Returns one message, or `null` if the stream does not hold it. */
  async at(sequence: number): Promise<StoredMsg | null> {
    return (await this.#get([{ seq: sequence }], MEBIBYTE))[0];
  }

  /** Removes the messages before `sequence`. */
  async removeBefore(sequence: number): Promise<void> {
    // To the server, a purge before 0 is a purge of everything.
    if (sequence > 1) await this.broker.call(({ manager }) => manager.streams.purge(this.name, { seq: sequence }));
  }

  /** Removes one message, if it is there. */
  async remove(sequence: number): Promise<void> {
    try {
      await this.broker.call(({ manager }) => manager.streams.deleteMessage(this.name, sequence, false));
    } catch (error) {
      if (!hasCode(error, CODES.noSuchSequence, CODES.cannotDelete)) throw error;
    }
  }

  async #make({ manager }: Clients): Promise<StreamInfo> {
    if (this.#wasSeen) {
      this.#goneAt ??= performance.now();
      if (performance.now() - this.#goneAt < DELETION) throw new NotReady("It has just been deleted");
    }
    return await manager.streams.add({ ...this.#wanted, ...this.initial, name: this.name, max_bytes: this.#maxBytes });
  }

  async #append(message: Publication): Promise<number> {
    const { broker, subject } = this;
    if (this.#isInDoubt) await this.refresh();
    try {
      const reply = await broker.call(({ socket }) => {
        return socket.request(subject, message.data, { timeout: broker.timeout, headers: this.#beginAttempt(message) });
      });
      return message.confirm(this.name, reply);
    } catch (error) {
      this.#isInDoubt = true;
      throw error;
    }
  }

  #beginAttempt(message: Publication): MsgHdrs | undefined {
    const { faults, maxPayload } = this.broker;
    const padFor = faults.undercountsRecords && this.#maxBytes > 0 ? this.#maxBytes : undefined;
    return message.beginAttempt(this.subject, maxPayload, padFor);
  }

  async #readPastGap(first: number, state: StreamState): Promise<StoredMsg[]> {
    // The client's type for this call lacks the field, which every supported server knows.
    const [next] = await this.#get([{ seq: first, next_by_subj: this.subject } as MsgRequest], state.bytes);
    return next === null || next.seq > state.last_seq ? [] : [next];
  }

  async #get(queries: MsgRequest[], mostBytes: number): Promise<Array<StoredMsg | null>> {
    const { broker, broker: { readBudget } } = this;
    return await readBudget.spend(Math.min(mostBytes, queries.length * MEBIBYTE), async () => {
      try {
        return await broker.call(({ manager }) => {
          return Promise.all(queries.map((query) => manager.streams.getMessage(this.name, query)));
        });
      } catch (error) {
        if (error instanceof TimeoutError) readBudget.shrink();
        throw error;
      }
    });
  }

  /** The server's words for a limit, and the client's for silence, name no stream. */
  #explain(error: unknown): unknown {
    if (error instanceof NatsUnavailable) return error;
    const isLimit = hasCode(error, CODES.accountLimit, CODES.serverLimit, CODES.noStorage);
    const hint = isLimit ? `. Each stream reserves its maxBytes, so lower that or raise the limit` : "";
    return new Error(`Cannot open the stream "${this.name}": ${describe(error)}${hint}`, { cause: error });
  }
}
