/**
 * The window through which a durable cell sees its stored events.
 *
 * It reads each queue in order, and keeps only so much in memory. Two things keep one key from filling the window. A key
 * with many events is *spilled*: its later ones are passed over, and read by key when its lane runs low. An event that
 * waits for a retry may be *parked*: it leaves memory with its whole lane, and comes back when it is due. What must
 * hold: the events of a key reach its lane in order, each once; a read that fails changes nothing.
 */
import type { Due, Limit, StoredEvent, StoredTimer } from "../../store/internal.ts";
import type { Lanes } from "../work/lanes.ts";
import type { Batch } from "./batch.ts";
import { type Committer, settleAll } from "./committer.ts";
import type { Shard } from "./shard.ts";
import type { Sharing } from "./sharing.ts";
import type { StoredTask } from "./stored_task.ts";

/** How many events wait in memory as a rule, and how many at most, when none of those can start. */
const WINDOW = 2048;
const LARGEST_WINDOW = 8192;
const WINDOW_BYTES = 16 * 2 ** 20;

/** How many events of one key wait in memory while the window has room, and when it has none. */
const LONG_LANE = 512;
const SHORT_LANE = 8;

/** How many events wait in memory for a retry, before more are parked. */
const MOST_RETRYING = 512;

const READ_BYTES = 4 * 2 ** 20;

/** What the backlog needs of its cell. */
export interface BacklogHost {
  readonly committer: Committer;
  readonly sharing: Sharing;
  readonly lanes: Lanes<StoredTask>;
  readonly retrying: number;
  /** The bytes of the events in memory. */
  readonly loadedBytes: number;
  /** Whether an attempt could start, if there were an event for it. */
  readonly isStarved: boolean;
}

/** A key whose events after `after` are not in memory. While it is being parked, they are not read either. */
interface Spill {
  readonly shard: Shard;
  after: number;
  isParking: boolean;
}

/** What one round has read. */
export interface Reading {
  /** The events that may be loaded, whose states the caller reads before it calls `apply`. */
  readonly events: Array<readonly [Shard, StoredEvent]>;
  /** Calls `load` for each event that is to be in memory. */
  apply(load: (shard: Shard, event: StoredEvent) => void): void;
}

export class Backlog {
  readonly #spills = new Map<string, Spill>();
  /** The timers and the parked events that this round's commit moves. */
  #timers: ReadonlyArray<StoredTimer> = [];
  #parked: ReadonlyArray<StoredEvent> = [];
  #mayHaveMoreTimers = false;
  /** The events that the last commit has taken off their parking. */
  #unparked: StoredEvent[] = [];

  constructor(readonly host: BacklogHost) {}

  /** Whether it has events to load, and room for them. */
  get wantsRead(): boolean {
    if (this.#unparked.length > 0 || (this.#spills.size > 0 && this.#hungry().length > 0)) return true;
    return this.#hasRoom() &&
      this.host.sharing.shards.some((shard) => shard.state === "active" && shard.cursor < shard.lastSeq);
  }

  /** Whether timers are on their way into a queue, and so are neither due nor counted as events. */
  get isMoving(): boolean {
    return this.#timers.length > 0;
  }

  /** Whether every stored event of a key is in its lane, and there is room behind them. */
  isCaughtUp(shard: Shard, key: string | null): boolean {
    const { lanes } = this.host;
    if (!shard.isCaughtUp || this.#unparked.length > 0 || lanes.size >= LARGEST_WINDOW) return false;
    if (key !== null && (this.#spills.has(key) || lanes.sizeOf(key) >= LONG_LANE)) return false;
    return this.#timers.length === 0 || !this.#timers.some((timer) => timer.key === key && timer.queue === shard.queue);
  }

  /** Whether more timers were due by this time than one round moves. Those due at once keep their order by themselves. */
  hasTimersBefore(time: number): boolean {
    const due = this.#timers.at(-1)?.due ?? 0;
    return due > 0 && due <= time && this.#mayHaveMoreTimers;
  }

  /** Reads the timers and the parked events that are due, for `writeDue`. */
  async readDue(isNeeded: boolean): Promise<void> {
    const { committer, sharing } = this.host;
    const { now } = committer;
    const queues = sharing.shards.filter((shard) => shard.state === "active").map(({ queue }) => queue);
    this.#timers = [];
    this.#parked = [];
    sharing.isInboxClear = !committer.isShared;
    if (queues.length === 0) return sharing.takeNextDue(undefined);
    if (sharing.nextDue > now && !(isNeeded && committer.isShared)) return;
    const limit = { rows: committer.batchRows, bytes: READ_BYTES };
    this.#takeDue(await committer.session.readDue(queues, now, limit), now);
    this.#mayHaveMoreTimers = isCutOff(this.#timers, limit);
  }

  /** Adds to a commit the moves of what `readDue` has found. */
  writeDue(batch: Batch): void {
    const { sharing } = this.host;
    for (const timer of this.#timers) {
      batch.changes.removeTimers.push(timer);
      batch.addEvent(sharing.shardOf(timer.queue)!, timer);
    }
    batch.afterCommit(() => {
      this.#timers = [];
    });
    for (const event of this.#parked) {
      const shard = sharing.shardOf(event.queue)!;
      batch.setProgress(shard, event.seq, {
        failures: event.failures,
        starts: event.starts,
        due: event.due,
        parked: false,
      });
      batch.afterCommit(() => {
        shard.parked--;
        // The cursor finds one that it has not passed yet.
        if (event.seq <= shard.cursor) this.#unparked.push(event);
      });
    }
  }

  /** Reads the next events. */
  async read(): Promise<Reading> {
    const { committer: { session, batchRows }, sharing, lanes } = this.host;
    const unparked = this.#unparked.flatMap((event) => {
      const shard = sharing.shardOf(event.queue);
      return shard?.state === "active" ? [[shard, event] as const] : [];
    });
    const hungry = this.#hungry();
    const share = Math.floor((WINDOW - lanes.size) / hungry.length);
    const refillLimit = {
      rows: Math.max(SHORT_LANE, Math.min(share, LONG_LANE)),
      bytes: Math.ceil(READ_BYTES / hungry.length),
    };
    const ranges = hungry.map(([key, { shard, after }]) => ({ queue: shard.queue, key, after, upTo: shard.cursor }));
    const behind = this.#hasRoom()
      ? sharing.shards.filter((it) => it.state === "active" && it.cursor < it.lastSeq)
      : [];
    const limit = { rows: Math.ceil(batchRows / behind.length), bytes: Math.ceil(READ_BYTES / behind.length) };
    const isFresh = behind.map((shard) =>
      shard.fresh.length > 0 && shard.cursor === shard.freshFrom && shard.parked === 0
    );

    const refilling = ranges.length === 0 ? undefined : session.readKeys(ranges, refillLimit);
    const reading = behind.map((shard, index) =>
      isFresh[index] ? undefined : session.readEvents(shard.queue, shard.cursor, limit)
    );
    await settleAll([refilling, ...reading]);
    const refills = await refilling ?? [];
    const reads: Array<ReadonlyArray<StoredEvent & { blocked?: boolean }>> = [];
    for (const [index, shard] of behind.entries()) reads.push(await reading[index] ?? shard.fresh);

    const events = [...unparked];
    for (const [index, rows] of refills.entries()) for (const row of rows) events.push([hungry[index][1].shard, row]);
    for (const [index, rows] of reads.entries()) {
      for (const row of rows) if (!row.blocked) events.push([behind[index], row]);
    }
    const apply: Reading["apply"] = (load) => {
      this.#unparked = [];
      for (const [shard, event] of unparked) {
        if (event.key !== null) this.#spills.set(event.key, { shard, after: event.seq, isParking: false });
        load(shard, event);
      }
      for (const [index, [key, spill]] of hungry.entries()) {
        if (spill.isParking) continue;
        for (const event of refills[index]) load(spill.shard, event);
        if (isCutOff(refills[index], refillLimit)) spill.after = refills[index].at(-1)!.seq;
        else this.#spills.delete(key);
      }
      for (const [index, shard] of behind.entries()) {
        for (const event of reads[index]) if (!event.blocked && !this.#spill(shard, event)) load(shard, event);
        shard.cursor = !isFresh[index] && isCutOff(reads[index], limit) ? reads[index].at(-1)!.seq : shard.lastSeq;
      }
      for (const shard of sharing.shards) shard.fresh = [];
    };
    return { events, apply };
  }

  /** Returns the tasks to drop from memory if a task that has failed is to be parked, itself first. */
  park(task: StoredTask): StoredTask[] | undefined {
    const { lanes, retrying, loadedBytes } = this.host;
    const { row, lane, shard } = task;
    if (retrying <= MOST_RETRYING && lanes.size < WINDOW && loadedBytes < WINDOW_BYTES) return undefined;
    // A named event can be cancelled, which would leave its key parked for good.
    if (row?.name !== null || lane!.first !== task || (row.key ?? undefined) !== task.key) return undefined;
    const tasks = lane!.list();
    if (tasks.some((it) => it.row === undefined)) return undefined;
    if (row.key !== null) {
      const spill = this.#spills.get(row.key) ?? { shard: shard!, after: row.seq, isParking: true };
      spill.isParking = true;
      this.#spills.set(row.key, spill);
    }
    return tasks;
  }

  /** The parking of a task is committed. From now on the store knows that its key waits. */
  markParked({ key, shard }: StoredTask, due: number): void {
    shard!.parked++;
    if (key !== undefined) this.#spills.delete(key);
    this.host.sharing.expectDue(due);
  }

  dropShard(shard: Shard): void {
    for (const [key, spill] of this.#spills) if (spill.shard === shard) this.#spills.delete(key);
    this.#unparked = this.#unparked.filter(({ queue }) => queue !== shard.queue);
    this.#timers = this.#timers.filter(({ queue }) => queue !== shard.queue);
    this.#parked = this.#parked.filter(({ queue }) => queue !== shard.queue);
  }

  /** Reads and moves nothing in this round. */
  skip(): void {
    for (const shard of this.host.sharing.shards) shard.fresh = [];
    this.#timers = [];
    this.#parked = [];
    this.host.sharing.isInboxClear = !this.host.committer.isShared && this.host.sharing.nextDue > 0;
  }

  #hasRoom(): boolean {
    const { lanes, loadedBytes, isStarved, committer } = this.host;
    // Events that wait long in memory outlive the young generation, and the heap then grows with their garbage.
    if (!isStarved && lanes.readyCount >= 2 * committer.batchRows) return false;
    const slack = isStarved ? LARGEST_WINDOW / WINDOW : 1;
    return lanes.size < slack * WINDOW && loadedBytes < slack * WINDOW_BYTES;
  }

  #takeDue({ timers, parked, next }: Due, now: number): void {
    const { sharing } = this.host;
    const mustWait = parked.length > 0 && !this.#hasRoom();
    this.#timers = timers;
    this.#parked = mustWait ? [] : parked;
    sharing.isInboxClear = next !== 0;
    // Parked events that find no room are looked for again shortly, and at once if timers may be waiting too.
    const retryAt = timers.length === 0 ? now + 10 : now;
    sharing.takeNextDue(mustWait ? retryAt : next);
  }

  #hungry(): Array<[string, Spill]> {
    const hungry: Array<[string, Spill]> = [];
    for (const entry of this.#spills) {
      const [key, { shard, isParking }] = entry;
      const left = this.host.lanes.sizeOf(key);
      const isLow = left === 0 || (left < SHORT_LANE / 2 && this.host.loadedBytes < WINDOW_BYTES);
      if (isLow && !isParking && shard.state === "active") hungry.push(entry);
    }
    return hungry;
  }

  /** Returns whether an event is passed over, since its key has enough in memory. */
  #spill(shard: Shard, { key, seq }: StoredEvent): boolean {
    if (key === null) return false;
    if (this.#spills.size > 0 && this.#spills.has(key)) return true;
    const { lanes, loadedBytes } = this.host;
    const most = loadedBytes >= WINDOW_BYTES ? 1 : lanes.size >= WINDOW ? SHORT_LANE : LONG_LANE;
    if (lanes.sizeOf(key) < most) return false;
    this.#spills.set(key, { shard, after: seq - 1, isParking: false });
    return true;
  }
}

function isCutOff(rows: ReadonlyArray<{ readonly size: number }>, limit: Limit): boolean {
  return rows.length >= limit.rows || rows.reduce((bytes, { size }) => bytes + size, 0) >= limit.bytes;
}
