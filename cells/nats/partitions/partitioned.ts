import * as Context from "effect/Context";
import * as Scope from "effect/Scope";
import { cellServices, type Envelope, keyFrom, offload } from "../../internal.ts";
import type { Alarm } from "../alarm.ts";
import { HEADROOM, MEBIBYTE } from "../broker.ts";
import { DeadLetterStream } from "../dead_letter_stream.ts";
import { Delivery } from "../delivery.ts";
import { addressOf, partitionOf } from "../formats/names.ts";
import { encodeEvent } from "../formats/wire_event.ts";
import { Replies } from "../replies.ts";
import type { Role, Station } from "../station.ts";
import { ensureStream } from "../streams.ts";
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
  readonly #room: Alarm;
  #unconfirmed = 0;

  private constructor(
    readonly station: Station,
    readonly settings: PartitionSettings,
    readonly sharing: Sharing | undefined,
  ) {
    this.#replies = new Replies(station, settings.name, settings.replyTimeout);
    this.#room = station.alarm();
    const onStored = (count: number): void => {
      this.#unconfirmed -= count;
      this.#room.ring();
    };
    this.#writers = Array.from({ length: settings.partitions }, (_, index) => {
      return new LogWriter(station, settings.token, index, onStored);
    });
  }

  static async start(station: Station, settings: PartitionSettings): Promise<Partitioned> {
    const { broker, cell } = station;
    const { token, maxBytes } = settings;
    for (const subscriber of settings.subscribers) cell.subscriptions.add(cell.network.get(subscriber));
    const scope = Context.getUnsafe(cellServices(cell), Scope.Scope);
    const leases = new Leases(broker, settings, station.id);
    const deadLetters = new DeadLetterStream(broker, token);
    await leases.ensure();
    await deadLetters.ensure();
    for (let index = 0; index < settings.partitions && !station.closed; index++) {
      await Promise.all([
        ensureStream(broker, addressOf("log", token, index), {
          max_bytes: maxBytes,
          max_msg_size: MEBIBYTE - HEADROOM / 2,
        }),
        ensureStream(broker, addressOf("state", token, index), {}),
      ]);
    }
    const sharing = settings.sendOnly ? undefined : new Sharing({ station, settings, deadLetters, scope }, leases);
    return new Partitioned(station, settings, sharing);
  }

  process(event: Envelope): Promise<void> | void {
    const { station, settings } = this;
    const key = keyFrom("key(event)", settings.key(event));
    const id = Delivery.of(event)?.onwardId;
    const text = this.#replies.expecting(event, (reply) => {
      return encodeEvent(event, { id, key, reply, traceparent: station.traceparent(event) }, station.broker.limit);
    });
    this.#writers[partitionOf(key, settings.partitions)].append({ text, id, pending: offload(station.cell) });
    if (++this.#unconfirmed < WINDOW) return;
    return this.#room.sleepUnless(() => this.#unconfirmed < WINDOW || station.closed, Infinity);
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
