import { Buffer } from "node:buffer";
import { crc32 } from "node:zlib";
import { Exit } from "../../../loop/effect.ts";
import type { RunningCell } from "../../internal.ts";
import { InvalidId } from "../../mod.ts";
import type { Broker } from "../broker/broker.ts";
import { CannotEncode } from "../errors.ts";
import { encodeAnswer } from "../formats/answer.ts";
import { decodeEvent, type WireEvent } from "../formats/wire_event.ts";
import { InboundQueue } from "../binding/inbound_queue.ts";
import type { Answer, PartitionState } from "./partition_state.ts";
import type { OwnedPartition } from "./context.ts";

/** How long a partition that is leaving waits for its subscribers. Its successor repeats what they have not finished. */
const GRACE = 1000;

/** One emitted event, and the cells that have still to process it. */
interface OutboxItem {
  readonly text: string;
  readonly owed: Set<RunningCell>;
  attempts: number;
  /** The ids of the cells that have failed on it in this round, with their reasons. */
  readonly failures: Map<string, unknown>;
}

/**
 * Sends the saved answers, and delivers the saved events to the cell's subscribers until each has processed them. It
 * takes what is done out of the state, and returns whether there was any. Only a partition that leaves keeps a rest.
 */
export async function deliverOutbox(partition: OwnedPartition, state: PartitionState): Promise<boolean> {
  const { binding: { broker, cell }, settings } = partition.context;
  const before = state.answers.length + state.outbox.length;
  const unsent = state.answers.filter((answer) => !sendAnswer(broker, answer));
  let items = state.outbox.map((text): OutboxItem => ({ text, owed: new Set(), attempts: 0, failures: new Map() }));
  for (let round = 0; items.length > 0 && !partition.context.binding.stopping; round++) {
    await deliverRound(partition, items, round === 0);
    for (const item of items) if (item.failures.size > 0) await countFailures(partition, item);
    items = items.filter(({ owed, failures }) => owed.size > 0 || failures.size > 0);
    if (items.length > 0) await partition.pause(settings.retryDelay);
    if (partition.leaving) break;
  }
  cell.subscriptions.emitted += state.outbox.length - items.length;
  state.keepOutput(items.map(({ text }) => text), unsent);
  return state.answers.length + state.outbox.length < before;
}

/** Returns whether there was a connection to send it on. The server's limit may have shrunk since it was saved. */
function sendAnswer(broker: Broker, [subject, text]: Answer): boolean {
  const { maxPayload, limit } = broker;
  if (text.length * 3 <= maxPayload || Buffer.byteLength(text) <= maxPayload) return broker.tell(subject, text);
  const error = new CannotEncode("answer", `past the limit of ${limit} bytes`);
  return broker.tell(subject, encodeAnswer(Exit.fail(error), limit));
}

/** Offers each event to the cells that it is owed to, and waits for their reports. */
async function deliverRound(
  partition: OwnedPartition,
  items: ReadonlyArray<OutboxItem>,
  isFirst: boolean,
): Promise<void> {
  const { sleeper, context: { binding } } = partition;
  const queues = new Map<RunningCell, InboundQueue>();
  let open = 0;
  for (const item of items) {
    const event = decodeEvent(item.text);
    item.failures.clear();
    address(item, event, binding.cell, isFirst);
    for (const target of item.owed) {
      if (!queues.has(target)) queues.set(target, new InboundQueue(binding, target));
      open++;
      queues.get(target)!.push(event, event.id, (outcome, reason) => {
        if (outcome === "processed") item.owed.delete(target);
        if (outcome === "failed") item.failures.set(target.id, reason);
        open--;
        if (open === 0) sleeper.wake();
      });
    }
  }
  await sleeper.sleepUnless(() => open === 0 || partition.leaving, Infinity);
  await sleeper.sleepUnless(() => open === 0 || binding.closed, GRACE);
}

/** Works out whom an event is owed to. A subscriber that has gone since the last round is owed nothing. */
function address(
  item: OutboxItem,
  { to, topic }: WireEvent,
  { network, subscriptions }: RunningCell,
  isFirst: boolean,
): void {
  const { owed } = item;
  for (const target of owed) if (!target.registered) owed.delete(target);
  if (to !== undefined) {
    const target = network.find(to);
    if (target) owed.add(target);
    else item.failures.set(to, new InvalidId(to, network.id));
  } else if (isFirst) {
    for (const link of subscriptions.all) {
      if (link.topics?.has(topic) === false) continue;
      link.delivered++;
      owed.add(link.mailbox.cell);
    }
  }
}

/** After the last attempt, makes a dead letter for each cell that has failed on an event. */
async function countFailures(partition: OwnedPartition, item: OutboxItem): Promise<void> {
  const { text, owed, failures } = item;
  const { id, reply } = decodeEvent(text);
  item.attempts++;
  const { attempts } = item;
  if (reply === undefined && attempts < partition.context.settings.attempts) return;
  for (const [cell, reason] of failures) {
    await partition.storeDeadLetter({ id: `${id}.${crc32(cell)}`, cell, reason, attempts, data: text });
  }
  for (const target of owed) if (failures.has(target.id)) owed.delete(target);
  failures.clear();
}
