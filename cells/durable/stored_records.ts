import type { DeadRow, StoredDeadRow } from "../../store/internal.ts";
import type { Fate, ListedDeadLetter } from "../api/dead_letter.ts";
import { Envelope } from "../api/event.ts";
import type { RunningCell } from "../kernel/cell.ts";
import type { StoredRecords } from "../kernel/executor.ts";
import { expiryOf, isRemembered } from "./arrivals.ts";
import type { NewEvent } from "./batch.ts";
import type { Committer } from "./committer.ts";
import { decodeEvent, decodeReason, encodeName, encodeReason, type EventData, newId } from "./formats.ts";
import type { Sharing } from "./sharing.ts";

/** The most rows that one call of the store changes, so that none holds the thread for long. */
const STEP = 512;

const PAGE_BYTES = 16 * 2 ** 20;

/** How often ids are pruned at least, in milliseconds, where any are used. */
const PRUNE_INTERVAL = 60_000;

/** What the records need of their cell. */
export interface RecordsHost {
  readonly cell: RunningCell;
  readonly committer: Committer;
  readonly hasLeft: boolean;
  whenJoined(): Promise<Sharing>;
  isRunning(id: string): boolean;
  /** Resolves once the cell has taken note of what a call has changed in the store. */
  refresh(): Promise<void>;
}

/** The dead letters and the ids of a durable cell. They are read from its store when they are asked for. */
export class Records implements StoredRecords {
  #settled = 0;
  #prunedAt = -Infinity;
  /** Whether the last call left ids to remove, such as those that short-lived processes had no time for. */
  #isBehind = false;

  constructor(readonly host: RecordsHost) {}

  async list(after: number, limit: number): Promise<ListedDeadLetter[]> {
    const { stored } = await this.host.whenJoined();
    const rows = await this.host.committer.session.readDead(stored.cell, after, { rows: limit, bytes: PAGE_BYTES });
    return rows.map((row) => this.#letterOf(row));
  }

  redrive(ids: ReadonlyArray<string> | undefined, limit: number): Promise<number> {
    return this.#remove("redrive", ids, limit);
  }

  drop(ids: ReadonlyArray<string> | undefined, limit: number): Promise<number> {
    return this.#remove("dropDead", ids, limit);
  }

  async fateOf(id: string): Promise<Fate | undefined> {
    const { cell, committer } = this.host;
    const { stored } = await this.host.whenJoined();
    const [row] = await committer.session.readIds(stored.cell, [encodeName("id", id)]);
    if (!isRemembered(row, expiryOf(cell, committer.now))) return undefined;
    return row.fate === "waiting" && this.host.isRunning(id) ? "running" : row.fate;
  }

  /** An event with an id is done. */
  countSettled(): void {
    this.#settled++;
  }

  /** Removes old ids, now and then. Once it has begun, it goes on in each round until none is left to remove. */
  async prune({ stored }: Sharing): Promise<void> {
    const { cell, committer: { now, session } } = this.host;
    const { count } = cell.settings.rememberIds;
    // Each call counts the ids that are kept, so calls are the rarer the more of those there may be.
    const interval = Math.max(1, Math.min(4 * STEP, count / 8));
    const isDue = this.#settled >= interval || (this.#settled > 0 && now - this.#prunedAt >= PRUNE_INTERVAL);
    if (!isDue && !this.#isBehind) return;
    const limit = this.#settled + STEP;
    this.#isBehind = false;
    this.#isBehind = await session.pruneIds(stored.cell, expiryOf(cell, now), count, limit) >= limit;
    this.#settled = 0;
    this.#prunedAt = now;
  }

  /** Letters that are made meanwhile are left alone, so that a redrive of events that fail again has an end. */
  async #remove(how: "redrive" | "dropDead", ids: ReadonlyArray<string> | undefined, limit: number): Promise<number> {
    const { cell, committer } = this.host;
    const encoded = ids?.map((id) => encodeName("id", id));
    const { stored } = await this.host.whenJoined();
    const upTo = await committer.session.lastDead(stored.cell);
    let count = 0;
    while (count < limit && !this.host.hasLeft) {
      const step = Math.min(STEP, limit - count);
      const removed = await committer.session[how](stored.cell, { ids: encoded, upTo, limit: step });
      cell.network.deadLetters.forgetForeign(cell.id, ids, removed);
      count += removed;
      await this.host.refresh();
      if (removed < step) break;
    }
    return count;
  }

  #letterOf({ serial, data, reason, time, attempts }: StoredDeadRow): ListedDeadLetter {
    const event = envelopeOf(readOrNothing(data), data);
    return { cell: this.host.cell.id, event, reason: decodeReason(reason), time, attempts, serial };
  }
}

/** Returns what an event's row says, or nothing if it cannot be read. */
export function readOrNothing(data: string): EventData | undefined {
  try {
    return decodeEvent(data);
  } catch {
    return undefined;
  }
}

/** Makes the event of a dead letter. A row that cannot be read is shown as it is. */
export function envelopeOf(read: EventData | undefined, data: string): Envelope {
  if (read === undefined) return new Envelope("unreadable!", data);
  return new Envelope(read.topic, read.payload, undefined, undefined, undefined, read.id);
}

/** Makes the row of a dead letter. */
export function deadRowOf(
  { key, data, size }: NewEvent,
  read: EventData | undefined,
  reason: unknown,
  attempts: number,
  time: number,
): Omit<DeadRow, "queue"> {
  const id = JSON.stringify((read?.id ?? newId()).slice(0, 256));
  return { id, key, data, size, time, attempts, reason: encodeReason(reason) };
}
