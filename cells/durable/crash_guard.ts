/**
 * Finds an event that kills or hangs the process, without making its neighbours pay.
 *
 * The store counts each eviction against all events that the worker had claimed. One that was among them twice is a
 * suspect. Suspects are claimed one at a time and start alone, so that from then on only the guilty one is counted.
 */
import type { Timer } from "../../loop/internal.ts";
import type { ClaimedEvent } from "../../store/internal.ts";
import type { RunningCell } from "../kernel/cell.ts";
import type { StoredTask } from "./outcome.ts";

const SUSPECT = 2;

/** The fewest deaths that make a dead letter, so that a few kills from outside cost no event. */
export const FEWEST_DEATHS = 4;

/** How long a suspect has the cell to itself, in milliseconds: the first time, and for each death after that. */
const FIRST_HEAD_START = 20;
const HEAD_START = 2000;

/** The verdict on an event that kills its process. */
export class Lethal extends Error {}

export class CrashGuard {
  /** Whether the last claim had a suspect, so that the next may have one too. */
  #isWary = false;
  /** The suspect whose turn it is, until its end is committed or its head start is over. */
  #solo: StoredTask | undefined;
  #headStart: Timer | undefined;

  constructor(readonly cell: RunningCell, readonly onChange: () => void) {}

  /** How many events may be claimed now. */
  get mostRows(): number {
    return this.#solo !== undefined ? 0 : this.#isWary ? 1 : Infinity;
  }

  /** Looks at what a commit has claimed, and returns whether that may run. If not, it must be given back. */
  admits(tasks: ReadonlyArray<StoredTask>): boolean {
    this.#isWary = tasks.some(({ row }) => row!.starts >= SUSPECT);
    if (!this.#isWary || tasks.length > 1) return !this.#isWary;
    const [task] = tasks;
    const { starts } = task.row!;
    task.failures += starts - SUSPECT;
    this.#solo = task;
    this.#headStart = this.cell.network.timers.after(
      starts === SUSPECT ? FIRST_HEAD_START : starts * HEAD_START,
      () => {
        this.end(task);
        this.onChange();
      },
    );
    return true;
  }

  /** Returns the error for an event that has used up its attempts on the deaths of processes. */
  verdictOn({ starts, failures }: ClaimedEvent): Error | undefined {
    if (starts < FEWEST_DEATHS) return undefined;
    const { retry } = this.cell.settings.work!;
    const attempts = retry !== undefined && "pauseAfter" in retry && retry.attempts < Infinity ? retry.attempts : 0;
    if (starts >= attempts - failures) {
      return new Lethal(`Its process died or hung ${starts} times while this event was running`);
    }
  }

  end(task: StoredTask): void {
    if (task !== this.#solo) return;
    this.#headStart?.cancel();
    this.#solo = undefined;
  }
}
