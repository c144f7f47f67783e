import { crc32 } from "node:zlib";
import type { RunningCell } from "../../internal.ts";
import { InvalidId } from "../../mod.ts";
import { decodeEvent, type WireEvent } from "../formats/wire_event.ts";
import { Inlet } from "../inlet.ts";
import type { Ledger } from "./ledger.ts";
import type { Partition } from "./partition.ts";

/** How long a partition that is leaving waits for its subscribers. Its successor repeats what they have not finished. */
const GRACE = 1000;

/** One emitted event, and the cells that have still to process it. */
interface Parcel {
  readonly text: string;
  readonly owed: Set<RunningCell>;
  attempts: number;
  /** The ids of the cells that have failed on it in this round, with their reasons. */
  readonly failures: Map<string, unknown>;
}

/**
 * Sends the saved answers, and delivers the saved events to the cell's subscribers until each has processed them. It
 * takes what is done out of the ledger, and gives whether there was any. Only a partition that leaves keeps a rest.
 */
export async function deliverOutbox(partition: Partition, ledger: Ledger): Promise<boolean> {
  const { station: { broker, cell }, settings } = partition.site;
  const before = ledger.answers.length + ledger.outbox.length;
  ledger.answers = ledger.answers.filter(([subject, text]) => !broker.tell(subject, text));
  let parcels = ledger.outbox.map((text): Parcel => ({ text, owed: new Set(), attempts: 0, failures: new Map() }));
  for (let round = 0; parcels.length > 0 && !partition.site.station.stopping; round++) {
    await deliverRound(partition, parcels, round === 0);
    for (const parcel of parcels) if (parcel.failures.size > 0) await countFailures(partition, parcel);
    parcels = parcels.filter(({ owed, failures }) => owed.size > 0 || failures.size > 0);
    if (parcels.length > 0) await partition.pause(settings.retryDelay);
    if (partition.leaving) break;
  }
  cell.subscriptions.emitted += ledger.outbox.length - parcels.length;
  ledger.outbox = parcels.map(({ text }) => text);
  return ledger.answers.length + ledger.outbox.length < before;
}

/** Offers each event to the cells that it is owed to, and waits for their reports. */
async function deliverRound(partition: Partition, parcels: ReadonlyArray<Parcel>, isFirst: boolean): Promise<void> {
  const { alarm, site: { station } } = partition;
  const inlets = new Map<RunningCell, Inlet>();
  let open = 0;
  for (const parcel of parcels) {
    const event = decodeEvent(parcel.text);
    parcel.failures.clear();
    address(parcel, event, station.cell, isFirst);
    for (const target of parcel.owed) {
      if (!inlets.has(target)) inlets.set(target, new Inlet(station, target));
      open++;
      inlets.get(target)!.push(event, event.id, (fate, reason) => {
        if (fate === "processed") parcel.owed.delete(target);
        if (fate === "failed") parcel.failures.set(target.id, reason);
        if (--open === 0) alarm.ring();
      });
    }
  }
  await alarm.sleepUnless(() => open === 0 || partition.leaving, Infinity);
  await alarm.sleepUnless(() => open === 0 || station.closed, GRACE);
}

/** Works out whom an event is owed to. A subscriber that has gone since the last round is owed nothing. */
function address(
  parcel: Parcel,
  { to, topic }: WireEvent,
  { network, subscriptions }: RunningCell,
  isFirst: boolean,
): void {
  const { owed } = parcel;
  for (const target of owed) if (!target.listed) owed.delete(target);
  if (to !== undefined) {
    const target = network.find(to);
    if (target) owed.add(target);
    else parcel.failures.set(to, new InvalidId(to, network.id));
  } else if (isFirst) {
    for (const link of subscriptions.all) {
      if (link.topics?.has(topic) === false) continue;
      link.delivered++;
      owed.add(link.mailbox.cell);
    }
  }
}

/** After the last attempt, makes a dead letter for each cell that has failed on an event. */
async function countFailures(partition: Partition, parcel: Parcel): Promise<void> {
  const { text, owed, failures } = parcel;
  const { id, reply } = decodeEvent(text);
  const attempts = ++parcel.attempts;
  if (reply === undefined && attempts < partition.site.settings.attempts) return;
  for (const [cell, reason] of failures) {
    await partition.bury({ id: `${id}.${crc32(cell)}`, cell, reason, attempts, data: text });
  }
  for (const target of owed) if (failures.has(target.id)) owed.delete(target);
  failures.clear();
}
