import { runWithoutAsyncContext, type Timer } from "../../loop/internal.ts";
import type { SceneRecord } from "./record.ts";
import type { SceneSpace } from "./space.ts";

/** The milliseconds between polls: at the start of a wait, at the most, and where only the scene's end is of interest. */
const FIRST_POLL = 4;
const SLOWEST_POLL = 512;
const END_POLL = 2048;

/**
 * Keeps a scene's state current for as long as somebody waits on it. It hears of this process's writes at once, polls
 * for those of other processes, and looks again when a time limit is due. Without a waiter it costs nothing.
 */
export class Watcher {
  readonly #space: SceneSpace;
  readonly #record: SceneRecord;
  readonly #refresh: () => Promise<void>;
  /** Those who wait for a change. `#holds` counts them too. */
  readonly #listeners = new Set<() => void>();
  #holds = 0;
  #latestWait = 0;
  #unlisten: (() => void) | undefined;
  #deadline: Timer | undefined;
  #poll: ReturnType<typeof setTimeout> | undefined;
  #pollsAt = Infinity;

  /** `refresh` reads the record, and never rejects. */
  constructor(space: SceneSpace, record: SceneRecord, refresh: () => Promise<void>) {
    this.#space = space;
    this.#record = record;
    this.#refresh = refresh;
  }

  /** Watches for the scene's end. Returns the function that stops, which is harmless twice. */
  hold(): () => void {
    this.#holds++;
    if (this.#holds === 1) this.#start();
    let isHeld = true;
    return () => {
      if (!isHeld) return;
      isHeld = false;
      this.#holds--;
      if (this.#holds === 0) this.stop();
    };
  }

  /** Has `listener` called after each change, for a caller who has a `hold`. Returns the function that takes it off. */
  listen(listener: () => void): () => void {
    this.#listeners.add(listener);
    this.#latestWait = performance.now();
    this.#planPoll();
    return () => void this.#listeners.delete(listener);
  }

  changed(): void {
    for (const listener of [...this.#listeners]) listener();
  }

  stop(): void {
    this.#unlisten?.();
    this.#unlisten = undefined;
    this.#deadline?.cancel();
    clearTimeout(this.#poll);
    this.#pollsAt = Infinity;
  }

  #start(): void {
    const { records } = this.#space;
    this.#unlisten = records.listen(this.#record, (version) => {
      if (!this.#record.wrote(version)) this.#refresh();
      this.#planPoll();
    });
    // Nothing would tell of a write that came before this, where there are no polls.
    if (!records.hasOtherWriters) this.#refresh();
    this.#planDeadline(0);
    this.#planPoll();
  }

  #planDeadline(atLeast: number): void {
    const { runtime, limits, now } = this.#space;
    const left = Math.max(atLeast, this.#record.state.deadline(limits) - now);
    this.#deadline?.cancel();
    this.#deadline = runtime.timers.after(left, async () => {
      await this.#refresh();
      // If the scene is still past its limit, the store has failed.
      const hasFailed = this.#record.state.deadline(limits) <= this.#space.now;
      if (this.#unlisten) this.#planDeadline(hasFailed ? 1000 : 0);
    });
  }

  /** Polls are I/O, and so go by the real clock. They fall on multiples of a power of two, so that scenes share reads. */
  #planPoll(): void {
    if (!this.#unlisten || !this.#space.records.hasOtherWriters) return;
    const now = performance.now();
    const wanted = Math.min(SLOWEST_POLL, Math.max(FIRST_POLL, (now - this.#latestWait) / 2));
    const interval = this.#listeners.size > 0 ? 2 ** Math.floor(Math.log2(wanted)) : END_POLL;
    // A timer may fire a moment early, and must not come up for the same multiple again.
    const due = Math.ceil((now + 2) / interval) * interval;
    if (due >= this.#pollsAt) return;
    clearTimeout(this.#poll);
    this.#pollsAt = due;
    const poll = async (): Promise<void> => {
      this.#pollsAt = Infinity;
      await this.#refresh();
      this.#planPoll();
    };
    this.#poll = runWithoutAsyncContext(() => setTimeout(poll, due - now));
  }
}
