import { type Broker, HEADROOM, MEBIBYTE, type Probe } from "../broker/broker.ts";
import { Stream } from "../broker/stream.ts";
import { StateLost } from "../errors.ts";
import { addressOf } from "../formats/names.ts";
import { checkPartitions, describePartitions, type Layout } from "./layout.ts";
import type { PartitionSettings } from "./options.ts";

/** One partition's log and checkpoints, and what a running cell knows of their past. */
export class PartitionStreams {
  readonly log: Stream;
  readonly checkpoints: Stream;
  /** When the log was made that the cell found at its start. */
  #firstLog = NaN;
  #hasHadOwner = false;
  #wasWrittenHere = false;

  constructor(broker: Broker, { token, maxBytes }: PartitionSettings, readonly layout: Layout, index: number) {
    const limits = { ...maxBytes && { max_bytes: maxBytes }, max_msg_size: MEBIBYTE - HEADROOM / 2 };
    const initial = { max_bytes: layout.logBytes, description: describePartitions(layout.partitions) };
    this.log = new Stream(broker, addressOf("log", token, index), limits, initial);
    this.checkpoints = new Stream(broker, addressOf("state", token, index), {}, { max_bytes: layout.checkpointBytes });
  }

  /** Whether this process has written a checkpoint. */
  get wasWrittenHere(): boolean {
    return this.#wasWrittenHere;
  }

  /** Makes both streams unless they exist. It throws `SettingsMismatch`. */
  async open(): Promise<void> {
    const [log, checkpoints] = await Promise.all([
      this.log.open((stored) => checkPartitions(stored, this.layout.partitions)),
      this.checkpoints.open(),
    ]);
    this.#firstLog = Date.parse(log.created);
    if (checkpoints.state.messages > 0) this.markOwned();
  }

  /** Probes for what an owner does. Where checkpoints exist already, its first write shows whether it may add to them. */
  ownerProbes(): Probe[] {
    const { log, checkpoints } = this;
    // Purging has no harmless probe: newer servers take a request that they cannot read for a purge of everything.
    const reads = [log, checkpoints].map(({ name }) => ({ subject: `$JS.API.STREAM.MSG.GET.${name}` }));
    return [log.probe(), ...reads, ...this.#hasHadOwner ? [] : [checkpoints.probe()]];
  }

  /** Notes that some process has owned the partition, and so has written checkpoints. */
  markOwned(): void {
    this.#hasHadOwner = true;
  }

  markWritten(): void {
    this.#wasWrittenHere = true;
    this.markOwned();
  }

  /**
   * For an owner that finds no checkpoint. The first log, read from its start, gives the state back. A later one cannot.
   *
   * @throws `StateLost`
   */
  async checkCanBeginEmpty(): Promise<void> {
    if (!this.#hasHadOwner) return;
    const { created } = await this.log.refresh();
    if (Date.parse(created) !== this.#firstLog) throw new StateLost(this.checkpoints.name);
  }
}
