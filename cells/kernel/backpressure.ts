import * as Context from "effect/Context";
import type { RunningCell } from "./cell.ts";
import type { Mailbox } from "./mailbox.ts";

/** Something that a behavior at work is waiting for: room in a mailbox, or an answer. */
export interface Wait {
  readonly target: RunningCell;
  /** Lets a wait for room in over the capacity. A wait for an answer has no such way out. */
  admit?(): void;
}

/** One call of a behavior that runs Effects. It is how those Effects are known to hold their cell up. */
export class Job {
  readonly waits: Set<Wait> = new Set();
  constructor(readonly cell: RunningCell) {}
}

/** The job that the running fiber was started for. */
export const CurrentJob: Context.Reference<Job | undefined> = Context.Reference<Job | undefined>(
  "@tidewell/core/CurrentJob",
  { defaultValue: () => undefined },
);

/** The job that a fiber holds up. A fiber that has outlived its job holds up none. */
export function jobOf(services: Context.Context<never>): Job | undefined {
  const job = Context.get(services, CurrentJob);
  return job !== undefined && job.cell.job === job ? job : undefined;
}

/** The full mailbox that a cell has to wait for before its next event. One that waits for the cell does not count. */
export function findObstacle(cell: RunningCell): Mailbox | undefined {
  const { subscriptions } = cell;
  const all = subscriptions.all;
  for (let index = 0; index < all.length; index++) {
    if (all[index].mailbox.isFull && !closesCycle(cell, all[index].mailbox.cell)) return all[index].mailbox;
  }
  if (subscriptions.crowding === undefined) return undefined;
  for (const mailbox of subscriptions.crowding) {
    if (!mailbox.isFull) subscriptions.crowding.delete(mailbox);
    else if (!closesCycle(cell, mailbox.cell)) return mailbox;
  }
  return undefined;
}

function closesCycle(cell: RunningCell, target: RunningCell): boolean {
  // Without this test, each cell of a long chain that backs up would walk the whole chain.
  const awaited = cell === target || cell.mailbox.hasLine || cell.hasOpenRequests;
  return awaited && waitPath(target, cell) !== undefined;
}

interface Step {
  readonly cell: RunningCell;
  /** How it waits for the next cell. There is none where it is merely held back by a full mailbox. */
  readonly wait: Wait | undefined;
}

/** The cells through which `from` waits for `to`, if it does. */
function waitPath(from: RunningCell, to: RunningCell): Step[] | undefined {
  const reachedBy = new Map<RunningCell, Step | undefined>([[from, undefined]]);
  for (const [cell] of reachedBy) {
    if (cell === to) {
      const path: Step[] = [];
      for (let step = reachedBy.get(to); step; step = reachedBy.get(step.cell)) path.push(step);
      return path.reverse();
    }
    if (cell.blockedOn && !reachedBy.has(cell.blockedOn)) reachedBy.set(cell.blockedOn, { cell, wait: undefined });
    for (const wait of cell.job?.waits ?? []) {
      if (!reachedBy.has(wait.target)) reachedBy.set(wait.target, { cell, wait });
    }
  }
  return undefined;
}

/**
 * Prepares for a job to wait for `target`, by letting go whoever merely waits for room on a way back to the job's cell.
 * If a way back is made of requests alone, nothing can break it: then this gives the ids around that cycle.
 */
export function breakCycles(job: Job, target: RunningCell): string[] | undefined {
  for (let path = waitPath(target, job.cell); path !== undefined; path = waitPath(target, job.cell)) {
    const weak = path.find(({ wait }) => wait === undefined || wait.admit !== undefined);
    if (weak === undefined) return [job.cell.id, ...path.map(({ cell }) => cell.id), job.cell.id];
    if (weak.wait) weak.wait.admit!();
    else weak.cell.unblock();
  }
  return undefined;
}
