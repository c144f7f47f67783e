/**
 * Those who wait for a cell's events to change or end.
 *
 * One reading serves them all. It is made at once when an event ends in this process, and else at growing intervals,
 * since other processes tell nobody.
 */
import { Effect, type Exit } from "../../loop/effect.ts";
import type { Timer } from "../../loop/internal.ts";
import { Cancelled, Inactive, UnknownEvent } from "../api/errors.ts";
import type { RunningCell } from "../kernel/cell.ts";
import type { Found } from "../kernel/executor.ts";
import { controlsOf } from "./memory_controls.ts";

/** The pause between readings doubles from the first of these to the second, in milliseconds. */
const QUICKEST = 5;
const SLOWEST = 250;

export interface Watcher {
  /** It is called with each reading, whether or not anything has changed. */
  see(found: Found): void;
  fail(error: unknown): void;
  /** Set if it waits only for the end. An event that is done in this process then needs no reading. */
  done?(answer: Exit.Exit<unknown, unknown> | undefined): void;
}

const watchersOf = new WeakMap<RunningCell, Watchers>();

/** Has a watcher follow an event. Returns the function that ends that. */
export function follow(cell: RunningCell, id: string, watcher: Watcher): () => void {
  cell.executor?.records?.noteWait();
  if (!watchersOf.has(cell)) watchersOf.set(cell, new Watchers(cell));
  return watchersOf.get(cell)!.add(id, watcher);
}

export function hasEnded({ state }: Found): boolean {
  return state === "done" || state === "dead" || state === "cancelled";
}

/** Waits for the end of an event, and with `needsAnswer` for its answer too, which may come later. */
export function resultOf(cell: RunningCell, id: string, needsAnswer: boolean): Effect.Effect<unknown, unknown> {
  return Effect.callback((resume) => {
    const end = (outcome: Effect.Effect<unknown, unknown>): void => {
      stop();
      resume(outcome);
    };
    const stop = follow(cell, id, {
      see(found) {
        const { state, answer, error, result } = found;
        if (state === "cancelled") end(Effect.fail(new Cancelled(cell.id)));
        else if (state === "dead" || (state === "done" && answer === "error")) end(Effect.fail(error));
        else if (state === "done" && (answer !== undefined || !needsAnswer)) end(Effect.succeed(result));
      },
      fail: (error) => end(Effect.fail(error)),
      done: (answer) => (answer !== undefined || !needsAnswer) && end(answer ?? Effect.void),
    });
    return Effect.sync(stop);
  });
}

class Watchers {
  readonly #byId = new Map<string, Set<Watcher>>();
  /** The ids for the next reading. */
  readonly #due = new Set<string>();
  #isReading = false;
  #pause = QUICKEST;
  #timer: Timer | undefined;

  constructor(readonly cell: RunningCell) {
    cell.ensureCold().onEnd = (id, answer) => {
      for (const { done } of answer ? [...this.#byId.get(id) ?? []] : []) {
        cell.dispatcher.defer(() => done?.(answer!()));
      }
      if ([...this.#byId.get(id) ?? []].some(({ done }) => !(done && answer))) this.#read([id]);
    };
  }

  add(id: string, watcher: Watcher): () => void {
    const watchers = this.#byId.get(id) ?? new Set();
    this.#byId.set(id, watchers.add(watcher));
    if (this.#byId.size === 1) this.#pause = QUICKEST;
    this.#read([id]);
    // The timers end with the environment.
    const unlisten = this.cell.onStopped(() => this.#read([id]));
    return () => {
      unlisten();
      if (watchers.delete(watcher) && watchers.size === 0) this.#byId.delete(id);
      if (this.#byId.size > 0) return;
      this.#timer?.cancel();
      this.#timer = undefined;
    };
  }

  async #read(ids: Iterable<string>): Promise<void> {
    for (const id of ids) this.#due.add(id);
    if (this.#isReading) return;
    this.#isReading = true;
    // Those who come together share a reading.
    for (await undefined; this.#due.size > 0;) {
      const watched = [...this.#due].map((id) => [id, [...this.#byId.get(id) ?? []]] as const);
      const records = this.cell.executor?.records;
      this.#due.clear();
      const needed = watched.filter(([id, watchers]) => watchers.some(({ done }) => !done || !records?.isClaimed(id)));
      if (needed.length > 0) await this.#show(new Map(needed));
    }
    this.#isReading = false;
    if (this.#byId.size === 0 || this.#timer !== undefined) return;
    this.#timer = this.cell.network.timers.after(this.#pause, () => {
      this.#timer = undefined;
      this.#pause = Math.min(2 * this.#pause, SLOWEST);
      this.#read(this.#byId.keys());
    });
  }

  async #show(watched: ReadonlyMap<string, ReadonlyArray<Watcher>>): Promise<void> {
    const { cell } = this;
    try {
      const isStopped = cell.phase === "stopped";
      const records = await controlsOf(cell).find({ ids: [...watched.keys()] }, 0, Infinity);
      const byId = new Map(records.map((record) => [record.id, record]));
      for (const [id, watchers] of watched) {
        const found = byId.get(id);
        for (const it of watchers) {
          if (found === undefined) it.fail(new UnknownEvent(cell.id, id));
          else it.see(found);
        }
      }
      if (isStopped) throw new Inactive("cell", cell.id);
    } catch (error) {
      // A stop may close the store under a reading. An outage is waited out.
      const isStopping = cell.phase === "stopping" || cell.phase === "stopped";
      if (!isStopping && Reflect.get(Object(error), "_tag") === "StoreUnavailable") return;
      const cause = isStopping ? new Inactive("cell", cell.id) : error;
      for (const watchers of watched.values()) for (const it of watchers) it.fail(cause);
    }
  }
}
