import { Context, Scope } from "../../../loop/effect.ts";
import { cellServices, type Envelope, keyFrom, offload } from "../../internal.ts";
import type { BrokerBinding, Role } from "../binding/broker_binding.ts";
import { Delivery } from "../binding/delivery.ts";
import { Replies } from "../binding/replies.ts";
import type { WakeableSleep } from "../binding/wakeable_sleep.ts";
import { DeadLetterStream } from "../broker/dead_letter_stream.ts";
import { ClusterTooOld } from "../errors.ts";
import { partitionOf, subjectOf } from "../formats/names.ts";
import { encodeEvent } from "../formats/wire_event.ts";
import { layoutOf } from "./layout.ts";
import { Leases } from "./leases.ts";
import { LogWriter } from "./log_writer.ts";
import type { PartitionSettings } from "./options.ts";
import { PartitionStreams } from "./partition_streams.ts";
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
    streams: ReadonlyArray<PartitionStreams>,
    readonly sharing: Sharing | undefined,
  ) {
    this.#replies = new Replies(binding, settings.name, settings.replyTimeout);
    this.#room = binding.sleeper();
    const onSettled = (count: number): void => {
      this.#unconfirmed -= count;
      this.#room.wake();
    };
    const bell = subjectOf("bell", settings.token);
    this.#writers = streams.map(({ log }, index) => new LogWriter(binding, log, `${bell}.${index}`, onSettled));
  }

  static async start(binding: BrokerBinding, settings: PartitionSettings): Promise<Partitioned> {
    const { broker, cell } = binding;
    const { token, sendOnly } = settings;
    const server = await broker.call(({ socket }) => Promise.resolve(socket.info));
    if (server?.cluster && broker.faults.losesReplicatedMessages) {
      throw new ClusterTooOld(server.cluster, server.version);
    }
    for (const subscriber of settings.subscribers) cell.subscriptions.add(cell.network.get(subscriber));
    const scope = Context.getUnsafe(cellServices(cell), Scope.Scope);
    const layout = await layoutOf(broker, settings);
    const leases = new Leases(broker, settings, layout, binding.id);
    const deadLetters = new DeadLetterStream(broker, token, layout.deadLetterBytes);
    const streams = Array.from(
      { length: layout.partitions },
      (_, n) => new PartitionStreams(broker, settings, layout, n),
    );
    await leases.open();
    await deadLetters.stream.open();
    for (const partition of streams) if (!binding.closed) await partition.open();
    const probes = streams.flatMap((partition) => sendOnly ? partition.log.probe() : partition.ownerProbes());
    if (!sendOnly) probes.push(leases.probe());
    await broker.checkAccess(probes);
    const sharing = sendOnly ? undefined : new Sharing({ binding, settings, streams, deadLetters, scope }, leases);
    return new Partitioned(binding, settings, streams, sharing);
  }

  process(event: Envelope): Promise<void> | void {
    const { binding, settings } = this;
    const key = keyFrom("key(event)", settings.key(event));
    const delivery = Delivery.of(event);
    const [id, from] = [delivery?.onwardId, delivery?.placeKeptFor(binding.cell)];
    const text = this.#replies.expecting(event, (reply) => {
      return encodeEvent(
        event,
        { id, key, reply, traceparent: binding.traceparent(event), from },
        binding.broker.limit,
      );
    });
    this.#writers[partitionOf(key, this.#writers.length)].append({ text, id, pending: offload(binding.cell) });
    this.#unconfirmed++;
    if (this.#unconfirmed < WINDOW) return;
    return this.#room.sleepUnless(() => this.#unconfirmed < WINDOW || binding.closed, Infinity);
  }

  async terminate(): Promise<void> {
    await this.sharing?.left;
  }

  details(): Record<string, unknown> {
    const { settings: { name }, sharing } = this;
    const partitions = this.#writers.length;
    const owned = [...sharing?.owned.values() ?? []].sort((a, b) => a.index - b.index).map((it) => it.details());
    const lag = owned.reduce((sum, { lag }) => sum + Number(lag), 0);
    return { name, partitions, members: sharing?.members, unconfirmed: this.#unconfirmed, lag, owned };
  }
}
