/**
 * Who waits for whom, and how a cycle of waits is found and broken.
 *
 * A cell waits for another in three ways: it is blocked by a full mailbox, its call waits for room, or its call waits
 * for an answer. What must hold: no cycle of waits lasts. A wait for room is let through, and a cycle of requests alone
 * fails with `RequestCycle`. Cells ask here before an event while any mailbox is full, and senders before they wait.
 */
import { Context } from "../../loop/effect.ts";
import { LazySignal } from "../../loop/internal.ts";
import type { RunningCell } from "./cell.ts";
import type { Mailbox } from "./mailbox.ts";

/** Something that a behavior at work is waiting for: room in a mailbox, or an answer. */
export interface Wait {
  readonly target: RunningCell;
  /** Lets a wait for room in over the capacity. A wait for an answer has no such way out. */
  admit?(): void;
}

/** One call of a behavior that runs Effects. It is how those Effects are known to hold their cell up. */
export class Invocation {
  readonly waits: Set<Wait> = new Set();
  #signal: LazySignal | undefined;

  constructor(readonly cell: RunningCell) {}

  /** Whether the call is still under way. */
  get isActive(): boolean {
    return this.cell.invocation === this;
  }

  /** Aborts when the call is given up. */
  get signal(): LazySignal {
    return this.#signal ??= new LazySignal(undefined);
  }
}

/** The invocation that the running fiber was started for. */
export const CurrentInvocation: Context.Reference<Invocation | undefined> = Context.Reference<Invocation | undefined>(
  "@tidewell/core/CurrentInvocation",
  { defaultValue: () => undefined },
);

/** The invocation that a fiber holds up. A fiber that has outlived its invocation holds up none. */
export function invocationOf(services: Context.Context<never>): Invocation | undefined {
  const invocation = Context.getOrUndefined(services, CurrentInvocation);
  return invocation?.isActive ? invocation : undefined;
}

/** The full mailbox that a cell has to wait for before its next event. One that waits for the cell does not count. */
export function findBlockingMailbox(cell: RunningCell): Mailbox | undefined {
  const { subscriptions } = cell;
  const all = subscriptions.all;
  for (let index = 0; index < all.length; index++) {
    if (all[index].mailbox.isFull && !closesCycle(cell, all[index].mailbox.cell)) return all[index].mailbox;
  }
  if (subscriptions.fullTargets === undefined) return undefined;
  for (const mailbox of subscriptions.fullTargets) {
    if (!mailbox.isFull) subscriptions.fullTargets.delete(mailbox);
    else if (!closesCycle(cell, mailbox.cell)) return mailbox;
  }
  return undefined;
}

function closesCycle(cell: RunningCell, target: RunningCell): boolean {
  // Without this test, each cell of a long chain that backs up would walk the whole chain.
  const awaited = cell === target || cell.mailbox.hasWaiters || cell.hasOpenRequests;
  return awaited && waitPath(target, cell) !== undefined;
}

interface Hop {
  readonly cell: RunningCell;
  /** How it waits for the next cell. There is none where it is merely held back by a full mailbox. */
  readonly wait: Wait | undefined;
}

function isConcurrent(cell: RunningCell): boolean {
  return (cell.settings.work?.concurrency ?? 1) > 1;
}

/**
 * What a cell's calls wait for. Any one attempt of a concurrent cell may hold the key that its whole mailbox waits for.
 * That matters only to a wait for room, so those attempts are looked at only while some mailbox is full.
 */
function waitsOf(cell: RunningCell): Iterable<Wait> {
  if (!isConcurrent(cell) || cell.dispatcher.fullMailboxes === 0) {
    return (cell.invocation ?? cell.soleAttempt)?.waits ?? [];
  }
  // An executor's interface cannot name `Invocation`, which would draw it into this file's circle of imports.
  const ofAttempts = cell.executor?.attempts.map(({ invocation }) => invocation as Invocation | undefined) ?? [];
  return [cell.invocation, ...ofAttempts].flatMap((invocation) => [...invocation?.waits ?? []]);
}

/** The cells through which `from` waits for `to`, if it does. */
function waitPath(from: RunningCell, to: RunningCell): Hop[] | undefined {
  const reachedBy = new Map<RunningCell, Hop | undefined>([[from, undefined]]);
  for (const [cell] of reachedBy) {
    if (cell === to) {
      const path: Hop[] = [];
      for (let hop = reachedBy.get(to); hop; hop = reachedBy.get(hop.cell)) path.push(hop);
      return path.reverse();
    }
    if (cell.blockedOn && !reachedBy.has(cell.blockedOn)) reachedBy.set(cell.blockedOn, { cell, wait: undefined });
    for (const wait of waitsOf(cell)) {
      if (!reachedBy.has(wait.target)) reachedBy.set(wait.target, { cell, wait });
    }
  }
  return undefined;
}

/**
 * Prepares for a call to wait for `target`, by letting go whoever merely waits for room on a way back to the call's cell.
 * If a way back is made of requests alone, nothing can break it: then this gives the ids around that cycle.
 */
export function breakCycles(
  invocation: Invocation,
  target: RunningCell,
  need: "room" | "answer",
): string[] | undefined {
  const { cell } = invocation;
  for (let path = waitPath(target, cell); path !== undefined; path = waitPath(target, cell)) {
    const weak = path.find(({ wait }) => wait === undefined || wait.admit !== undefined);
    if (weak === undefined) {
      const cycle = [cell, ...path.map((hop) => hop.cell), cell];
      // A cell that runs several events at once may well answer beside the call that waits.
      return need === "answer" && cycle.some(isConcurrent) ? undefined : cycle.map(({ id }) => id);
    }
    if (weak.wait) weak.wait.admit!();
    else weak.cell.unblock();
  }
  return undefined;
}
