import { type KV, Kvm } from "@nats-io/kv";
import { nanos } from "@nats-io/nats-core";
import { isConflict } from "../broker/api_calls.ts";
import type { Broker, Probe } from "../broker/broker.ts";
import { Stream } from "../broker/stream.ts";
import { SettingsMismatch } from "../errors.ts";
import { leasesOf } from "../formats/names.ts";
import { checkPartitions, describePartitions, type Layout } from "./layout.ts";
import type { PartitionSettings } from "./options.ts";

/** Who is there, and which partitions are taken. */
interface Membership {
  /** The ids of the live processes, sorted. */
  readonly members: ReadonlyArray<string>;
  readonly taken: ReadonlySet<number>;
}

/**
 * One process's entries in a KV bucket whose entries expire: `member.ID` while it lives, and `lease.N` for each
 * partition that it owns. The broker's clock alone ends them. They decide who works; no guarantee rests on them.
 */
export class Leases {
  readonly #bucket: string;
  readonly #stream: Stream;
  readonly #value: string;
  /** The revision of each key that this process holds. */
  readonly #revisions = new Map<string, number>();

  constructor(
    readonly broker: Broker,
    readonly settings: PartitionSettings,
    readonly layout: Layout,
    readonly owner: string,
  ) {
    const address = leasesOf(settings.token);
    this.#bucket = address.bucket;
    this.#value = JSON.stringify({ v: 1, owner });
    this.#stream = new Stream(broker, address, {
      max_age: nanos(settings.lease),
      max_msgs_per_subject: 1,
      allow_rollup_hdrs: true,
    }, { max_bytes: layout.leaseBytes, description: describePartitions(layout.partitions) });
  }

  /** Makes the bucket. Its description records the number of partitions, so the first process settles that for all. */
  async open(): Promise<void> {
    const { lease } = this.settings;
    await this.#stream.open((stored) => {
      checkPartitions(stored, this.layout.partitions);
      if (stored.max_age !== nanos(lease)) {
        throw new SettingsMismatch(stored.name, "lease", lease, stored.max_age / 1e6);
      }
    });
  }

  /** Makes the bucket again if it is gone. */
  async repair(): Promise<void> {
    checkPartitions((await this.#stream.refresh()).config, this.layout.partitions);
  }

  probe(): Probe {
    return this.#stream.probe(`$KV.${this.#bucket}.member.${this.owner}`);
  }

  /** Says that this process lives. */
  async announce(): Promise<void> {
    const key = `member.${this.owner}`;
    this.#revisions.set(key, await this.#use((kv) => kv.put(key, this.#value)));
  }

  async membership(): Promise<Membership> {
    const filter = { subjects_filter: `$KV.${this.#bucket}.>` };
    const { state } = await this.broker.call(({ manager }) => manager.streams.info(this.#stream.name, filter));
    const keys = Object.keys(state.subjects ?? {}).map((subject) => subject.split(".").slice(2));
    const named = (wanted: string): string[] => keys.filter(([kind]) => kind === wanted).map(([, name]) => name);
    return { members: named("member").sort(), taken: new Set(named("lease").map(Number)) };
  }

  /** Takes or renews a lease. It returns false if another process has it. */
  async hold(partition: number): Promise<boolean> {
    const key = `lease.${partition}`;
    const write = async (previousSeq: number): Promise<boolean> => {
      try {
        this.#revisions.set(key, await this.#use((kv) => kv.put(key, this.#value, { previousSeq })));
        return true;
      } catch (error) {
        if (!isConflict(error)) throw error;
        return false;
      }
    };
    if (await write(this.#revisions.get(key) ?? 0)) return true;
    // The lease may have run out with nobody taking it, or the reply to the last renewal may have been lost.
    this.#revisions.delete(key);
    const entry = await this.#use((kv) => kv.get(key));
    return (entry === null || entry.string() === this.#value) && await write(entry?.revision ?? 0);
  }

  /** Whether the broker has this process as the owner just now. */
  async isOwner(partition: number): Promise<boolean> {
    return (await this.#use((kv) => kv.get(`lease.${partition}`)))?.string() === this.#value;
  }

  release(partition: number): Promise<void> {
    return this.#remove(`lease.${partition}`);
  }

  resign(): Promise<void> {
    return this.#remove(`member.${this.owner}`);
  }

  /** Removes the very revision that this process wrote, and so never a successor's. Failing that, it expires. */
  async #remove(key: string): Promise<void> {
    const revision = this.#revisions.get(key);
    if (revision === undefined) return;
    this.#revisions.delete(key);
    await this.#stream.remove(revision).catch(() => {});
  }

  #use<A>(work: (kv: KV) => Promise<A>): Promise<A> {
    return this.broker.call(async ({ js }) => await work(await new Kvm(js).open(this.#bucket)));
  }
}
