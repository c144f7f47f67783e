/**
 * The order in which an executor's tasks may start.
 *
 * Tasks of one key form a lane, and a task without a key is a lane by itself. What must hold: a lane is ready exactly
 * when none of its tasks runs and its first one waits for nothing; ready lanes take turns, one task each,
 * among those whose first task has the highest priority.
 */
import { type Backoff, IntrusiveList, type Timer } from "../../loop/internal.ts";

/** Up to this many keys, empty lanes are not swept. */
const KEPT_LANES = 2048;

/** One thing for an executor to run. `T` is the subclass. */
export abstract class Task<T extends Task<T>> {
  previous: T | undefined;
  next: T | undefined;
  /** Its lane, while it waits or runs there. */
  lane: Lane<T> | undefined;
  /** How many attempts have failed. */
  failures = 0;
  priority = 0;
  /** Set while it may not start. It holds up its lane. */
  wait: Wait | undefined;
  /** Where a `retry` schedule stands. */
  backoff: Backoff | undefined;

  constructor(readonly key: string | undefined) {}
}

/** Why a task may not start yet. */
export interface Wait {
  /** The failure that it waits to be tried again for. */
  readonly reason: unknown;
  /** Set if it waits for a permit instead. */
  readonly isLimited?: boolean;
  /** Ends the wait. It is set once the length of the pause is known. */
  timer?: Timer & { readonly due: number };
}

/** The tasks of one key that wait, oldest first. */
export class Lane<T extends Task<T>> extends IntrusiveList<T> {
  previous: Lane<T> | undefined;
  next: Lane<T> | undefined;
  isRunning = false;
  /** The list that it is in while it is ready. */
  level: Level<T> | undefined;

  constructor(readonly key: string | undefined) {
    super();
  }
}

/** The ready lanes of one priority. */
class Level<T extends Task<T>> extends IntrusiveList<Lane<T>> {
  constructor(readonly priority: number) {
    super();
  }
}

/** All the lanes of an executor. */
export class Lanes<T extends Task<T>> {
  /** How many tasks wait. */
  size = 0;
  /** How many lanes are ready. */
  readyCount = 0;
  readonly #byKey = new Map<string, Lane<T>>();
  /** The lanes without a key that wait for something, and so are in no other list. */
  readonly #held = new Set<Lane<T>>();
  readonly #usual = new Level<T>(0);
  /** The usual level, and the others that are not empty, highest first. */
  readonly #levels = [this.#usual];
  /** How often a lane has become empty since the last sweep. */
  #emptied = 0;

  /** The task that `take` would return. */
  get next(): T | undefined {
    return this.#firstReady()?.first;
  }

  /** How many tasks of a key wait. */
  sizeOf(key: string): number {
    return this.#byKey.get(key)?.size ?? 0;
  }

  /** Returns the tasks of a key that wait, in order. */
  tasksOf(key: string): T[] {
    return this.#byKey.get(key)?.list() ?? [];
  }

  /** Returns all the tasks that wait, each lane's in order. */
  list(): T[] {
    return this.#all().flatMap((lane) => lane.list());
  }

  /** Returns the first task of each lane. */
  heads(): T[] {
    return this.#all().flatMap((lane) => lane.first ?? []);
  }

  add(task: T): void {
    const lane = this.#laneFor(task);
    lane.add(task);
    this.size++;
    if (!lane.isRunning && lane.level === undefined) this.#review(lane, false);
  }

  /** Puts a task that has run back in front of its lane. If that makes the lane ready, it goes first too. */
  putBack(task: T): void {
    const lane = task.lane ?? this.#laneFor(task);
    lane.addFirst(task);
    this.size++;
    this.#review(lane, true);
  }

  /** Takes the next task to run. There must be one. Its lane is held until `release`. */
  take(): T {
    const lane = this.#firstReady()!;
    const task = lane.first!;
    this.#unready(lane);
    lane.isRunning = true;
    lane.remove(task);
    this.size--;
    return task;
  }

  /** Lets a lane go on after its task has run. */
  release(lane: Lane<T>): void {
    lane.isRunning = false;
    this.#review(lane, false);
  }

  /** Takes out a task that waits. */
  remove(task: T): void {
    const lane = task.lane!;
    task.lane = undefined;
    lane.remove(task);
    this.size--;
    this.#review(lane, false);
  }

  /** Sets or ends the wait of a task that stands in its lane. */
  setWait(task: T, wait: Wait | undefined): void {
    task.wait = wait;
    this.#review(task.lane!, false);
  }

  #all(): Lane<T>[] {
    return [...new Set([...this.#held, ...this.#levels.flatMap((level) => level.list()), ...this.#byKey.values()])];
  }

  #firstReady(): Lane<T> | undefined {
    const levels = this.#levels;
    return levels[0].first ?? (levels.length > 1 ? levels[1].first : undefined);
  }

  #levelOf(priority: number): Level<T> {
    if (priority === 0) return this.#usual;
    const levels = this.#levels;
    const index = levels.findLastIndex((level) => level.priority > priority) + 1;
    if (levels[index]?.priority !== priority) levels.splice(index, 0, new Level(priority));
    return levels[index];
  }

  #unready(lane: Lane<T>): void {
    const level = lane.level!;
    level.remove(lane);
    lane.level = undefined;
    this.readyCount--;
    if (level.size === 0 && level !== this.#usual) this.#levels.splice(this.#levels.indexOf(level), 1);
  }

  #laneFor(task: T): Lane<T> {
    const { key } = task;
    let lane = key === undefined ? undefined : this.#byKey.get(key);
    if (lane === undefined) {
      lane = new Lane(key);
      if (key !== undefined) this.#byKey.set(key, lane);
    }
    task.lane = lane;
    return lane;
  }

  /** An empty lane stays for its key's next task, which is cheaper than a new one, until enough have ended to sweep. */
  #noteEmpty(): void {
    this.#emptied = Math.min(this.#emptied + 1, this.#byKey.size);
    if (this.#byKey.size <= KEPT_LANES || this.#emptied < this.#byKey.size / 2) return;
    this.#emptied = 0;
    for (const [key, lane] of this.#byKey) if (lane.size === 0 && !lane.isRunning) this.#byKey.delete(key);
  }

  /** Puts a lane into the lists that its state calls for. */
  #review(lane: Lane<T>, isUrgent: boolean): void {
    const { first, key } = lane;
    const isReady = !lane.isRunning && first !== undefined && first.wait === undefined;
    if (lane.level !== undefined && (!isReady || lane.level.priority !== first.priority)) this.#unready(lane);
    if (isReady && lane.level === undefined) {
      lane.level = this.#levelOf(first.priority);
      this.readyCount++;
      if (isUrgent) lane.level.addFirst(lane);
      else lane.level.add(lane);
    }
    if (key !== undefined) {
      if (first === undefined && !lane.isRunning) this.#noteEmpty();
    } else if (first !== undefined && !isReady) {
      this.#held.add(lane);
    } else if (this.#held.size > 0) {
      this.#held.delete(lane);
    }
  }
}
