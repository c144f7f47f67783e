/**
 * Finds an event that kills or hangs the process, without making its neighbours pay.
 *
 * Noting every start would double the commits, so nothing is noted until a queue's owner has died. Then the first events
 * are noted in groups as their turn comes. If the process dies again, those of them that are left are suspects: each is
 * noted by itself and starts alone, so that from then on only the guilty one gathers starts.
 */
import type { Timer } from "../../loop/internal.ts";
import type { RunningCell } from "../kernel/cell.ts";
import type { Batch } from "./batch.ts";
import type { Shard } from "./shard.ts";
import type { StoredTask } from "./stored_task.ts";

/** More events than can have ended without a commit when the process died. */
const NOTED = 1024;

/** The fewest events that share a commit for their notes. A larger group makes more suspects, and those run slowly. */
const SMALLEST_GROUP = 32;

/** The fewest deaths that make a dead letter, so that two kills from outside in a row cost no event. */
const FEWEST_DEATHS = 4;

/** How long a suspect has the cell to itself, in milliseconds: the first time, and for each start after that. */
const FIRST_HEAD_START = 20;
const HEAD_START = 2000;

export class CrashGuard {
  #wanted: StoredTask[] = [];
  /** The suspect whose turn it is, from the wish for its note until its end is committed or its head start is over. */
  #solo: StoredTask | undefined;
  #headStart: Timer | undefined;

  constructor(readonly cell: RunningCell, readonly onChange: () => void) {}

  get hasChanges(): boolean {
    return this.#wanted.length > 0;
  }

  watch(shard: Shard): void {
    if (shard.wasAbandoned) shard.notesLeft = NOTED + this.cell.settings.work!.concurrency;
  }

  /** Looks at an event that has just been loaded. */
  inspect(task: StoredTask, shard: Shard): void {
    // After a stop in good order, a note says only that the event never got its turn.
    if (!shard.wasAbandoned) return;
    const { starts } = task.row!;
    if (starts > 0) {
      task.note = "suspect";
      task.failures += starts - 1;
    } else if (shard.notesLeft > 0) {
      task.note = "due";
    }
  }

  /** Returns the error for an event that has used up its attempts on the process's deaths. */
  verdictOn({ note, row }: StoredTask): Error | undefined {
    if (note !== "suspect") return undefined;
    const { retry } = this.cell.settings.work!;
    const attempts = retry !== undefined && "pauseAfter" in retry && retry.attempts < Infinity ? retry.attempts : 0;
    // The first death had no note.
    const deaths = row!.starts + 1;
    if (deaths < Math.max(FEWEST_DEATHS, attempts - row!.failures)) return undefined;
    return new Error(`The process died ${deaths} times while this event was running`);
  }

  /** Returns whether the task that is next may start. If not, it sees to it that `onChange` is called when it may. */
  admits(task: StoredTask): boolean {
    if (task.note === "wanted") return false;
    if (this.#solo !== undefined && this.#headStart !== undefined) return false;
    if (task.note === "due" && task.shard!.notesLeft > 0) {
      this.#wantGroup(task);
    } else if (task.note === "suspect" && this.verdictOn(task) === undefined) {
      this.#solo = task;
      this.#want(task);
    } else {
      return true;
    }
    this.cell.dispatcher.defer(this.onChange);
    return false;
  }

  /** A task has left its lane to run. */
  begin(task: StoredTask): void {
    if (task !== this.#solo) return;
    const { starts } = task.row!;
    this.#headStart = this.cell.network.timers.after(starts === 1 ? FIRST_HEAD_START : starts * HEAD_START, () => {
      this.end(task);
      this.onChange();
    });
  }

  /** The end of an attempt is committed, or its task is gone. */
  end(task: StoredTask): void {
    if (task !== this.#solo) return;
    this.#headStart?.cancel();
    this.#headStart = undefined;
    this.#solo = undefined;
  }

  write(batch: Batch): void {
    const tasks = this.#wanted.slice();
    if (tasks.length === 0) return;
    for (const { shard, row } of tasks) {
      if (shard!.state === "lost" || row === undefined) continue;
      batch.setProgress(shard!, row.seq, {
        failures: row.failures,
        starts: row.starts + 1,
        due: row.due,
        parked: false,
      });
    }
    batch.afterCommit(() => {
      this.#wanted = this.#wanted.slice(tasks.length);
      for (const task of tasks) task.note = "made";
    });
  }

  /** Notes the tasks that start next: the heads of the ready lanes, and then those behind them. */
  #wantGroup(first: StoredTask): void {
    const size = Math.max(SMALLEST_GROUP, this.cell.settings.work!.concurrency);
    const group: StoredTask[] = [];
    for (let lane = first.lane; lane !== undefined && group.length < size; lane = lane.next) group.push(lane.first!);
    for (const task of group) {
      if (task.next !== undefined && group.length < size) group.push(task.next);
      if (task.note !== "due") continue;
      task.shard!.notesLeft--;
      this.#want(task);
    }
  }

  #want(task: StoredTask): void {
    task.note = "wanted";
    this.#wanted.push(task);
  }
}
