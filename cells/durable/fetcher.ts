/**
 * The events that a worker has claimed: how many it asks for, and how they come into its lanes and leave them.
 *
 * It claims an event for each free place, and more ahead while attempts are quick, so that many share a commit. What it
 * has not begun after a moment goes back, for a worker that has room. What must hold: the events of a key reach its lane
 * in order; each task is given to `forget` once.
 */
import type { Timer } from "../../loop/internal.ts";
import type { Limit, PermitRequest, Session } from "../../store/internal.ts";
import type { RunningCell } from "../kernel/cell.ts";
import type { Lanes } from "../work/lanes.ts";
import { MOST_ROWS } from "./batch_size.ts";
import { CrashGuard } from "./crash_guard.ts";
import { decodeEvent, envelopeOf } from "./formats.ts";
import { type StoredTask, timerId } from "./outcome.ts";
import type { StateCache } from "./state_cache.ts";

/** An attempt that takes fewer milliseconds than the first lets the worker claim so many more events ahead. */
const QUICK = 10;
const AHEAD = 8;

/** For how many milliseconds a claimed event may wait for its start: beside other workers, and without any. */
export const LINGER = 100;
const LINGER_ALONE = 1000;

/** The most bytes of events that one commit claims. With twice as many in memory, none are claimed ahead. */
const FETCH_BYTES = 4 * 2 ** 20;

/** What the fetcher needs of its cell. */
export interface Runner {
  readonly lanes: Lanes<StoredTask>;
  readonly running: number;
  /** Gives a task back to the store. It has left its lane. */
  release(task: StoredTask): void;
  update(): void;
}

export class Fetcher {
  readonly guard: CrashGuard;
  /** Whether its worker is the cell's only one. */
  isAlone = true;
  /** The requests that run without a row, and their size. */
  readonly bypassing: Set<StoredTask> = new Set();
  bypassingBytes = 0;
  /** The tasks that have an id, by that. */
  readonly ids: Map<string, StoredTask> = new Map();
  /** The tasks that wait for their permits, and the serials of those that have started with theirs. */
  #asking: StoredTask[] = [];
  #started: number[] = [];
  /** The tasks that wait for their state. */
  #loading: StoredTask[] = [];
  readonly #timers = new Map<string, StoredTask>();
  #bytes = 0;
  #ahead = 0;
  #linger: Timer | undefined;

  constructor(readonly cell: RunningCell, readonly states: StateCache, readonly runner: Runner) {
    this.guard = new CrashGuard(cell, () => runner.update());
  }

  get isLoading(): boolean {
    return this.#loading.length > 0;
  }

  get hasPermitNews(): boolean {
    return this.#asking.length + this.#started.length > 0;
  }

  /** The serials of the events that it has claimed, and not begun. */
  get unbegun(): Set<number> {
    return new Set(
      [...this.#asking, ...this.#loading, ...this.runner.lanes.list()].flatMap(({ row }) => row?.serial ?? []),
    );
  }

  /** The requests without a row that have one of some keys. */
  bypassingOf(keys: ReadonlyArray<string | null>): StoredTask[] {
    return [...this.bypassing].filter(({ key }) => key !== undefined && keys.includes(key));
  }

  /** How much to claim now, where one commit takes up to `rows` events. */
  limit(rows: number): Limit {
    const { lanes, running } = this.runner;
    const free = this.cell.settings.work!.concurrency - running - this.#loading.length - this.#asking.length;
    this.#ahead = Math.min(this.#ahead, rows);
    const ahead = this.#bytes < 2 * FETCH_BYTES ? this.#ahead : 0;
    const wanted = Math.max(0, free - lanes.readyCount, free + ahead - lanes.size);
    return { rows: Math.min(wanted, rows, this.guard.mostRows), bytes: FETCH_BYTES };
  }

  /** An attempt has ended, which has had to wait since a time if that is given. */
  noteAttempt(since: number | undefined): void {
    if (this.#ahead >= MOST_ROWS) return;
    if (since === undefined || this.cell.network.timers.now - since < QUICK) this.#ahead += AHEAD;
  }

  /** Takes a task that has been claimed. */
  add(task: StoredTask): void {
    const { row } = task;
    task.since = this.cell.dispatcher.sliceTime;
    this.#bytes += row?.size ?? 0;
    if (row?.name != null) this.#timers.set(timerId(row), task);
    if (row?.id != null) this.ids.set(row.id, task);
    if (task.request !== undefined) {
      this.bypassing.add(task);
      this.bypassingBytes += row!.size;
    }
    if (task.isStored && this.cell.settings.work!.bucketsOf !== undefined) this.#asking.push(task);
    else this.#admit(task);
  }

  noteStart({ row }: StoredTask): void {
    if (row !== undefined && this.cell.settings.work!.bucketsOf !== undefined) this.#started.push(row.serial);
  }

  /** What to ask of the store, if the cell has limits. */
  permitRequest(): PermitRequest | undefined {
    const { bucketsOf } = this.cell.settings.work!;
    if (bucketsOf === undefined) return undefined;
    const asks = this.#asking.map(({ row }) => {
      try {
        const data = decodeEvent(row!.data);
        return { serial: row!.serial, buckets: data.isAlarm ? [] : bucketsOf(envelopeOf(data)) };
      } catch {
        return { serial: row!.serial, buckets: [] }; // Its attempt fails in the same way.
      }
    });
    return { started: [...this.#started], asks };
  }

  /** Takes the answer to that. To put an event aside is as quick as an attempt can be. */
  takePermits({ started, asks }: PermitRequest, granted: ReadonlyArray<number>): void {
    const [asked, allowed] = [new Set(asks.map(({ serial }) => serial)), new Set(granted)];
    const answered = this.#asking.filter(({ row }) => asked.has(row!.serial));
    this.#asking = this.#asking.filter(({ row }) => !asked.has(row!.serial));
    this.#started.splice(0, started.length);
    for (const task of answered) {
      task.since = this.cell.dispatcher.sliceTime;
      if (allowed.has(task.row!.serial)) this.#admit(task);
      else this.forget(task);
    }
    this.#ahead += AHEAD * (asked.size - allowed.size);
  }

  /** Gives back a task that has been claimed, and is not to run. */
  refuse(task: StoredTask): void {
    this.#bytes += task.row!.size;
    this.runner.release(task);
  }

  /** Reads the states that tasks wait for. Those that one call has no room for go back. */
  async load(session: Session): Promise<void> {
    await this.states.load(session, this.#loading.map(({ key }) => key));
    this.#loading = this.#loading.filter((task) => !this.#queue(task));
    if (this.#loading.some(({ isStored }) => isStored)) this.#giveBackLoading();
  }

  /** Drops the timer of a name, unless it has begun. The commit that cancels it removes its row. */
  cancel(id: string): void {
    const task = this.#timers.get(id);
    if (task?.lane === undefined || !task.lane.list().includes(task)) return;
    this.runner.lanes.remove(task);
    this.forget(task);
  }

  /** Gives back the stored events that have not begun, but for the next `kept`. */
  giveBack(kept = 0): void {
    const { lanes } = this.runner;
    const next = new Set<StoredTask>();
    for (let lane = lanes.next?.lane; lane !== undefined && next.size < kept; lane = lane.next) next.add(lane.first!);
    this.giveBackAll(lanes.list().filter((task) => !next.has(task)));
    this.#giveBackLoading();
    for (const task of this.#asking.splice(0)) this.runner.release(task);
  }

  /** Gives back those of some tasks in the lanes that are stored, and wait for nothing but their turn. */
  giveBackAll(tasks: ReadonlyArray<StoredTask>): void {
    for (const task of tasks.filter(({ isStored, wait }) => isStored && wait === undefined)) {
      this.runner.lanes.remove(task);
      this.runner.release(task);
    }
  }

  /** Lets go of a task whose end is committed, or that is not to run here. */
  forget(task: StoredTask): void {
    const { row, slot } = task;
    this.#bytes -= row?.size ?? 0;
    if (row?.name != null && this.#timers.get(timerId(row)) === task) this.#timers.delete(timerId(row));
    if (row?.id != null && this.ids.get(row.id) === task) this.ids.delete(row.id);
    if (task.request !== undefined && this.bypassing.delete(task)) this.bypassingBytes -= row!.size;
    if (slot !== undefined) this.states.unpin(slot);
    this.guard.end(task);
    // A cached instance may keep a context, and with it that attempt's task.
    task.row =
      task.slot =
      task.read =
      task.turn =
        undefined;
  }

  /** Returns the tasks that have not reached a lane, and takes no more notice of time. */
  close(): StoredTask[] {
    this.#linger?.cancel();
    return this.#loading.splice(0);
  }

  #admit(task: StoredTask): void {
    if (!this.#queue(task)) this.#loading.push(task);
    this.#linger ??= this.cell.network.timers.after(LINGER, this.#checkLingering);
  }

  #queue(task: StoredTask): boolean {
    task.slot = this.states.pin(task.key);
    if (task.slot !== undefined) this.runner.lanes.add(task);
    return task.slot !== undefined;
  }

  #giveBackLoading(): void {
    const stored = this.#loading.filter(({ isStored }) => isStored);
    this.#ahead = 0;
    this.#loading = this.#loading.filter(({ isStored }) => !isStored);
    for (const task of stored) this.runner.release(task);
  }

  readonly #checkLingering = (): void => {
    const { cell, runner } = this;
    const { timers } = cell.network;
    const since = runner.lanes.heads().reduce(
      (least, task) => task.isStored ? Math.min(least, task.since) : least,
      Infinity,
    );
    const left = since + (this.isAlone ? LINGER_ALONE : LINGER) - timers.now;
    this.#linger = left > 0 && left < Infinity
      ? timers.after(Math.ceil(Math.min(left, LINGER)), this.#checkLingering)
      : undefined;
    if (left > 0) return;
    // What has a free place waits for something else, such as a subscriber, and would only be claimed again.
    this.giveBack(cell.settings.work!.concurrency - runner.running);
    runner.update();
  };
}
