import * as Context from "effect/Context";
import * as Scope from "effect/Scope";
import { cellServices, type Envelope, keyFrom, offload } from "../../internal.ts";
import type { WakeableSleep } from "../binding/wakeable_sleep.ts";
import { HEADROOM, MEBIBYTE } from "../broker/broker.ts";
import { DeadLetterStream } from "../broker/dead_letter_stream.ts";
import { Delivery } from "../binding/delivery.ts";
import { addressOf, partitionOf } from "../formats/names.ts";
import { encodeEvent } from "../formats/wire_event.ts";
import { Replies } from "../binding/replies.ts";
import type { BrokerBinding, Role } from "../binding/broker_binding.ts";
import { ensureStream } from "../broker/stream.ts";
import { Leases } from "./leases.ts";
import { LogWriter } from "./log_writer.ts";
import type { PartitionSettings } from "./options.ts";
import { Sharing } from "./sharing.ts";

/** How many events may be on their way into the logs. */
const WINDOW = 1024;

/** A partitioned cell in one process. It puts its events into the partitions' logs, and runs its share of those. */
export class Partitioned implements Role {
  readonly #writers: LogWriter[];
  readonly #replies: Replies;
  readonly #room: WakeableSleep;
  #unconfirmed = 0;

  private constructor(
    readonly binding: BrokerBinding,
    readonly settings: PartitionSettings,
    readonly sharing: Sharing | undefined,
  ) {
    this.#replies = new Replies(binding, settings.name, settings.replyTimeout);
    this.#room = binding.sleeper();
    const onStored = (count: number): void => {
      this.#unconfirmed -= count;
      this.#room.wake();
    };
    this.#writers = Array.from({ length: settings.partitions }, (_, index) => {
      return new LogWriter(binding, settings.token, index, onStored);
    });
  }

  static async start(binding: BrokerBinding, settings: PartitionSettings): Promise<Partitioned> {
    const { broker, cell } = binding;
    const { token, maxBytes } = settings;
    for (const subscriber of settings.subscribers) cell.subscriptions.add(cell.network.get(subscriber));
    const scope = Context.getUnsafe(cellServices(cell), Scope.Scope);
    const leases = new Leases(broker, settings, binding.id);
    const deadLetters = new DeadLetterStream(broker, token);
    await leases.ensure();
    await deadLetters.ensure();
    for (let index = 0; index < settings.partitions && !binding.closed; index++) {
      await Promise.all([
        ensureStream(broker, addressOf("log", token, index), {
          max_bytes: maxBytes,
          max_msg_size: MEBIBYTE - HEADROOM / 2,
        }),
        ensureStream(broker, addressOf("state", token, index), {}),
      ]);
    }
    const sharing = settings.sendOnly ? undefined : new Sharing({ binding, settings, deadLetters, scope }, leases);
    return new Partitioned(binding, settings, sharing);
  }

  process(event: Envelope): Promise<void> | void {
    const { binding, settings } = this;
    const key = keyFrom("key(event)", settings.key(event));
    const id = Delivery.of(event)?.onwardId;
    const text = this.#replies.expecting(event, (reply) => {
      return encodeEvent(event, { id, key, reply, traceparent: binding.traceparent(event) }, binding.broker.limit);
    });
    this.#writers[partitionOf(key, settings.partitions)].append({ text, id, pending: offload(binding.cell) });
    if (++this.#unconfirmed < WINDOW) return;
    return this.#room.sleepUnless(() => this.#unconfirmed < WINDOW || binding.closed, Infinity);
  }

  async terminate(): Promise<void> {
    await this.sharing?.left;
  }

  details(): Record<string, unknown> {
    const { settings: { name, partitions }, sharing } = this;
    const owned = [...sharing?.owned.values() ?? []].sort((a, b) => a.index - b.index).map((it) => it.details());
    const lag = owned.reduce((sum, { lag }) => sum + Number(lag), 0);
    return { name, partitions, members: sharing?.members, unconfirmed: this.#unconfirmed, lag, owned };
  }
}
