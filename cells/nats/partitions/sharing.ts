import type { WakeableSleep } from "../binding/wakeable_sleep.ts";
import { subjectOf } from "../formats/names.ts";
import type { PartitionContext } from "./context.ts";
import type { Leases } from "./leases.ts";
import { Partition } from "./partition.ts";

/** Keeps one process at its fair share of the partitions. No process leads: each works its share out from the membership. */
export class Sharing {
  readonly owned: Map<number, Partition> = new Map();
  members = 0;
  readonly #sleeper: WakeableSleep;
  /** Tells the other processes to look again now, and not at their next round. */
  readonly #news: string;
  readonly #running: Promise<void>;

  constructor(readonly context: PartitionContext, readonly leases: Leases) {
    const { binding, settings: { token } } = context;
    this.#sleeper = binding.sleeper();
    this.#news = subjectOf("members", token);
    binding.listen(this.#news, () => this.#sleeper.wake());
    binding.listen(`${subjectOf("bell", token)}.*`, (message) => {
      this.owned.get(Number(message.subject.split(".").at(-1)))?.logHasGrown(Number(message.string()));
    });
    binding.onClose(() => this.owned.forEach((partition) => partition.leave()));
    this.#running = this.#run();
  }

  /** Completes when the cell, which is stopping, has saved and released its partitions. */
  get left(): Promise<void> {
    return this.#running;
  }

  async #run(): Promise<void> {
    const { binding, settings } = this.context;
    let hasFailed = false;
    for (let isNew = true; !binding.closed && !(binding.stopping && this.owned.size === 0);) {
      try {
        if (hasFailed && !binding.stopping) await this.leases.repair();
        await this.#round(isNew);
        isNew = false;
        hasFailed = false;
        binding.recovered(this);
      } catch (error) {
        hasFailed = true;
        binding.failing(this, `cannot renew its leases on "${settings.name}"`, error);
        if (binding.stopping && [...this.owned.values()].every(({ ended }) => ended)) break;
      }
      if (!binding.stopping || this.owned.size > 0) await this.#sleeper.sleep(Math.min(settings.lease / 5, 1000));
    }
    await this.leases.resign();
    binding.broker.tell(this.#news, "");
  }

  async #round(isNew: boolean): Promise<void> {
    const { leases, owned, context: { binding } } = this;
    const before = owned.size;
    if (binding.stopping) owned.forEach((partition) => partition.leave());
    await Promise.all([leases.announce(), ...Array.from(owned.values(), (partition) => this.#tend(partition))]);
    if (isNew || owned.size < before) binding.broker.tell(this.#news, "");
    if (!binding.stopping) await this.#balance();
  }

  async #tend(partition: Partition): Promise<void> {
    if (partition.ended) {
      this.owned.delete(partition.index);
      await this.leases.release(partition.index);
    } else if (!(await this.leases.hold(partition.index))) {
      partition.leave();
    }
  }

  async #balance(): Promise<void> {
    const { leases, owned, context } = this;
    const partitions = context.streams.length;
    const { members, taken } = await leases.membership();
    for (const index of taken) context.streams[index]?.markOwned();
    const rank = members.indexOf(leases.owner);
    this.members = members.length;
    if (rank < 0) return;
    const share = Math.floor(partitions / members.length) + (rank < partitions % members.length ? 1 : 0);
    const kept = [...owned.values()].filter((partition) => !partition.leaving);
    for (const partition of kept.slice(share)) partition.leave();

    // Each process begins its search at another place, so that they seldom go for the same lease.
    const start = Math.floor(rank * partitions / members.length);
    const free = Array.from({ length: partitions }, (_, step) => (start + step) % partitions)
      .filter((index) => !taken.has(index) && !owned.has(index));
    await Promise.all(
      free.slice(0, Math.max(0, share - kept.length)).map(async (index) => {
        if (!(await leases.hold(index))) return this.#sleeper.wake();
        owned.set(index, new Partition(context, index, () => leases.isOwner(index), () => this.#sleeper.wake()));
      }),
    );
  }
}
