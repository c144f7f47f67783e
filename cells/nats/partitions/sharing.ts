import type { Alarm } from "../alarm.ts";
import { subjectOf } from "../formats/names.ts";
import type { Leases } from "./leases.ts";
import { Partition, type Site } from "./partition.ts";

/** Keeps one process at its fair share of the partitions. No process leads: each works its share out from the census. */
export class Sharing {
  readonly owned: Map<number, Partition> = new Map();
  members = 0;
  readonly #alarm: Alarm;
  /** Tells the other processes to look again now, and not at their next round. */
  readonly #news: string;
  readonly #running: Promise<void>;

  constructor(readonly site: Site, readonly leases: Leases) {
    const { station, settings: { token } } = site;
    this.#alarm = station.alarm();
    this.#news = subjectOf("members", token);
    station.listen(this.#news, () => this.#alarm.ring());
    station.listen(`${subjectOf("bell", token)}.*`, (message) => {
      this.owned.get(Number(message.subject.split(".").at(-1)))?.ring(Number(message.string()));
    });
    station.onClose(() => this.owned.forEach((partition) => partition.leave()));
    this.#running = this.#run();
  }

  /** Completes when the cell, which is stopping, has saved and released its partitions. */
  get left(): Promise<void> {
    return this.#running;
  }

  async #run(): Promise<void> {
    const { station, settings } = this.site;
    for (let isNew = true; !station.closed && !(station.stopping && this.owned.size === 0);) {
      try {
        await this.#round(isNew);
        isNew = false;
      } catch (error) {
        station.warn(`cannot renew its leases on "${settings.name}", and will try again`, error);
        if (station.stopping && [...this.owned.values()].every(({ ended }) => ended)) break;
      }
      if (!station.stopping || this.owned.size > 0) await this.#alarm.sleep(Math.min(settings.lease / 5, 1000));
    }
    await this.leases.resign();
    station.broker.tell(this.#news, "");
  }

  async #round(isNew: boolean): Promise<void> {
    const { leases, owned, site: { station } } = this;
    const before = owned.size;
    if (station.stopping) owned.forEach((partition) => partition.leave());
    await Promise.all([leases.announce(), ...Array.from(owned.values(), (partition) => this.#tend(partition))]);
    if (isNew || owned.size < before) station.broker.tell(this.#news, "");
    if (!station.stopping) await this.#balance();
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
    const { leases, owned, site } = this;
    const { partitions } = site.settings;
    const { members, taken } = await leases.census();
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
        if (!(await leases.hold(index))) return this.#alarm.ring();
        owned.set(index, new Partition(site, index, () => leases.isOwner(index), () => this.#alarm.ring()));
      }),
    );
  }
}
