// Decides how many partitions a cell has, and how large the streams are that it makes. What the options leave open is
// fitted into half of what the account has left. The other half is for other cells, and for checkpoints without a size.
import type { StreamConfig } from "@nats-io/jetstream";
import { countField, readVersioned } from "../../../store/internal.ts";
import { type Allowance, allowanceOf } from "../broker/account.ts";
import { ELECTION } from "../broker/api_calls.ts";
import { type Broker, MEBIBYTE } from "../broker/broker.ts";
import { DEAD_LETTER_BYTES } from "../broker/dead_letter_stream.ts";
import { Stream } from "../broker/stream.ts";
import { SettingsMismatch } from "../errors.ts";
import { addressOf, leasesOf } from "../formats/names.ts";
import { LEAST_BYTES } from "../settings.ts";
import type { PartitionSettings } from "./options.ts";

/** The streams of a partitioned cell. A stream whose size is `undefined` gets none, and so reserves nothing. */
export interface Layout {
  readonly partitions: number;
  readonly logBytes: number;
  readonly checkpointBytes: number | undefined;
  readonly leaseBytes: number | undefined;
  readonly deadLetterBytes: number;
}

const PARTITIONS = 16;
const LOG_BYTES = 32 * MEBIBYTE;

/** In a small account, a few partitions of a useful size serve better than many tiny ones. */
const BYTES_PER_PARTITION = 16 * MEBIBYTE;

/**
 * Gives the layout of a cell that starts. A name that exists keeps its number of partitions.
 *
 * @throws if a new name does not fit. That comes before any stream is made, which would fix the options that failed.
 */
export async function layoutOf(broker: Broker, settings: PartitionSettings): Promise<Layout> {
  // This comes first. Processes that start together then see either the same allowance or each other's streams.
  const allowance = await allowanceOf(broker);
  const stored = await storedPartitions(broker, settings.token);
  const layout = fit(settings, settings.partitions ?? stored ?? partitionsFor(allowance), allowance);
  if (stored === undefined) checkFits(settings.name, layout, allowance);
  return layout;
}

/** The description that records a name's number of partitions. */
export function describePartitions(partitions: number): string {
  return JSON.stringify({ v: 1, partitions });
}

/** Throws `SettingsMismatch` if a stream was made for another number of partitions. */
export function checkPartitions(config: StreamConfig, partitions: number): void {
  const stored = partitionsIn(config) ?? partitions;
  if (stored !== partitions) throw new SettingsMismatch(config.name, "partitions", partitions, stored);
}

function partitionsIn({ description = "" }: StreamConfig): number | undefined {
  if (!description.startsWith('{"v":')) return undefined;
  return readVersioned("description of the partitions", description, (it) => countField(it, "partitions"));
}

/** The logs record the number too, since an operator may well take the leases for disposable. */
async function storedPartitions(broker: Broker, token: string): Promise<number | undefined> {
  for (const address of [leasesOf(token), addressOf("log", token, 0)]) {
    const info = await new Stream(broker, address).find(ELECTION);
    if (info) return partitionsIn(info.config) ?? PARTITIONS;
  }
}

function partitionsFor({ streams, bytes }: Allowance): number {
  // Each partition has two streams, and the leases and the dead letters have one each.
  const fitting = Math.min((streams / 2 - 2) / 2, bytes / 2 / BYTES_PER_PARTITION);
  return Math.max(1, Math.min(PARTITIONS, Math.floor(fitting)));
}

function fit({ maxBytes, maxStateBytes }: PartitionSettings, partitions: number, allowance: Allowance): Layout {
  const { bytes, bytesPerStream, needsSizes } = allowance;
  const log = maxBytes ?? LOG_BYTES;
  // A full checkpoint, the changes that outweigh it and the next full one are there at once, with what they emitted.
  const checkpoints = needsSizes ? 4 * (maxStateBytes + 16 * MEBIBYTE) : 0;
  const share = Math.min(1, bytes / 2 / (partitions * (log + checkpoints) + DEAD_LETTER_BYTES));
  const shrink = (wanted: number): number =>
    Math.min(bytesPerStream, Math.max(LEAST_BYTES, Math.floor(wanted * share / MEBIBYTE) * MEBIBYTE));
  return {
    partitions,
    logBytes: maxBytes ?? shrink(log),
    checkpointBytes: needsSizes ? shrink(checkpoints) : undefined,
    leaseBytes: needsSizes ? MEBIBYTE : undefined,
    deadLetterBytes: shrink(DEAD_LETTER_BYTES),
  };
}

function checkFits(name: string, layout: Layout, allowance: Allowance): void {
  const { partitions, logBytes, checkpointBytes = 0, leaseBytes = 0, deadLetterBytes } = layout;
  const check = (needed: number, left: number, what: string): void => {
    if (needed <= left) return;
    throw new Error(
      `"${name}" needs ${needed} ${what}, and the account has ${Math.floor(left)} left. ` +
        `Raise that limit, or lower partitions (${partitions}) or maxBytes (${logBytes})`,
    );
  };
  check(2 * partitions + 2, allowance.streams, "streams");
  check(partitions * (logBytes + checkpointBytes) + leaseBytes + deadLetterBytes, allowance.bytes, "bytes of storage");
  check(Math.max(logBytes, LEAST_BYTES), allowance.bytesPerStream, "bytes in one stream");
}
