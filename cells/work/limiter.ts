/**
 * The limits of a cell in memory.
 *
 * A task that gets no permit waits in its lane, and in the line of the bucket that was full. What must hold: whenever a
 * bucket has room, as many of its line are woken, and those do not give way to newcomers.
 */
import { RingBuffer, type Timer, type Timers } from "../../loop/internal.ts";
import type { Bucket } from "../../store/internal.ts";
import type { Lanes, Task } from "./lanes.ts";

interface Pool<T> {
  readonly bucket: Bucket;
  /** How many attempts run, or for a rate, when its permits come back. */
  running: number;
  readonly ends: RingBuffer<number>;
  /** The tasks that wait, by their priority, and those that were woken and have not asked again. */
  readonly lines: Map<number, Set<T>>;
  readonly woken: Set<T>;
  timer: Timer | undefined;
}

export class Limiter<T extends Task<T>> {
  readonly #pools = new Map<string, Pool<T>>();
  /** The pool that each task waits in or was woken by, and those from which each running one has a permit. */
  readonly #waiting = new Map<T, Pool<T>>();
  readonly #holding = new Map<T, Pool<T>[]>();
  #sweepAt = 1024;

  constructor(readonly lanes: Lanes<T>, readonly timers: Timers, readonly update: () => void) {}

  /** Gives a task that has left its lane its permits, or puts it back to wait. Returns whether it may start. */
  admit(task: T, buckets: ReadonlyArray<Bucket>): boolean {
    if (this.#pools.size > this.#sweepAt) this.#sweep();
    const pools = buckets.map((bucket) => this.#poolOf(bucket));
    const waker = this.#waiting.get(task);
    const full = pools.find((pool) =>
      this.#roomIn(pool) <= (waker ? 0 : pool.woken.size) || (!waker && pool.lines.size > 0)
    );
    waker?.woken.delete(task);
    this.#waiting.delete(task);
    if (full === undefined) {
      for (const pool of pools) {
        if (pool.bucket.span === null) pool.running++;
        else pool.ends.push(this.timers.now + pool.bucket.span);
      }
      this.#holding.set(task, pools);
    } else {
      task.wait = { reason: undefined, isLimited: true };
      this.lanes.putBack(task);
      full.lines.set(task.priority, (full.lines.get(task.priority) ?? new Set<T>()).add(task));
      this.#waiting.set(task, full);
      this.#wake(full);
    }
    if (waker) this.#wake(waker);
    return full === undefined;
  }

  /** A task's attempt has ended, or the task has left its lane for good. */
  release(task: T): void {
    const pool = this.#waiting.get(task);
    this.#waiting.delete(task);
    if (pool !== undefined) this.#leaveLine(pool, task);
    pool?.woken.delete(task);
    const held = this.#holding.get(task)?.filter(({ bucket }) => bucket.span === null) ?? [];
    this.#holding.delete(task);
    for (const it of held) it.running--;
    for (const it of pool ? [pool] : held) this.#wake(it);
  }

  #poolOf(bucket: Bucket): Pool<T> {
    if (!this.#pools.has(bucket.name)) {
      this.#pools.set(bucket.name, {
        bucket,
        running: 0,
        ends: new RingBuffer(),
        lines: new Map(),
        woken: new Set(),
        timer: undefined,
      });
    }
    return this.#pools.get(bucket.name)!;
  }

  #roomIn({ bucket, running, ends }: Pool<T>): number {
    while (ends.size > 0 && ends.at(0) <= this.timers.now) ends.shift();
    return bucket.most - running - ends.size;
  }

  #leaveLine({ lines }: Pool<T>, task: T): void {
    const line = lines.get(task.priority);
    if (line?.delete(task) && line.size === 0) lines.delete(task.priority);
  }

  #wake(pool: Pool<T>): void {
    const { lines, woken, ends } = pool;
    while (lines.size > 0 && this.#roomIn(pool) > woken.size) {
      const [task] = lines.get(Math.max(...lines.keys()))!;
      this.#leaveLine(pool, task);
      woken.add(task);
      this.lanes.setWait(task, undefined);
    }
    if (lines.size === 0 || ends.size === 0) pool.timer = void pool.timer?.cancel();
    else {
      pool.timer ??= this.timers.after(Math.ceil(ends.at(0) - this.timers.now), () => {
        pool.timer = undefined;
        this.#wake(pool);
        this.update();
      });
    }
  }

  /** Forgets the groups that hold nothing. */
  #sweep(): void {
    for (const [name, pool] of this.#pools) {
      if (this.#roomIn(pool) === pool.bucket.most && pool.lines.size + pool.woken.size === 0) this.#pools.delete(name);
    }
    this.#sweepAt = 1024 + 2 * this.#pools.size;
  }
}
