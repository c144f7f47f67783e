/**
 * Stops a whole environment: first no more events from outside, then the accepted work, then the cells.
 *
 * What must hold: an emitter ends before its subscribers, so that what its `terminate` emits is still handled.
 */
import { Effect } from "../../loop/effect.ts";
import { fork, type Incarnation, logFailure } from "../../loop/internal.ts";
import type { RunningCell } from "../kernel/cell.ts";
import { Inactive, Stopping } from "../api/errors.ts";
import type { Network } from "../kernel/network.ts";
import { abandon, endAtOnce, endCell, withinStopTimeout } from "./stopping.ts";

/** Refuses events from outside from now on, and sends away the outsiders who wait for room. */
export function stopAccepting(network: Network): void {
  const closedError = new Stopping(network.id);
  network.close(closedError);
  for (const cell of network.cells.values()) {
    cell.cold?.cancelTimers();
    for (const waiter of cell.mailbox.waiting()) {
      if ("event" in waiter && waiter.invocation === undefined) waiter.refuse(closedError);
    }
  }
}

/** Lets the network finish what it has accepted, and ends its cells, emitters before their subscribers. */
export function shutDown(network: Network, life: Incarnation): Effect.Effect<void> {
  const { dispatcher } = network;
  const overdue = new Set<RunningCell>();
  const finishWork = Effect.gen(function* () {
    if (yield* withinStopTimeout(network, () => fork(network.services, dispatcher.drain))) return;
    for (const cell of [...network.cells.values(), ...network.leaving]) {
      if (cell.isQuiet) continue;
      // A cell that is stuck for good would otherwise cost the timeout again for each `terminate` that emits to it.
      if (overdue.has(cell)) cell.mailbox.close();
      overdue.add(cell);
      abandon(cell);
    }
    dispatcher.runQueued();
  });

  const end = (cell: RunningCell): Effect.Effect<void> =>
    Effect.catch(endCell(cell), (error) =>
      Effect.sync(() => {
        if (life.failure) logFailure(network.services, "Error", `Stopping "${network.id}" met a failure`, error);
        life.fail(error);
      }));

  return Effect.gen(function* () {
    const cells = emittersFirst(network.cells.values());
    // A cell that is still starting would never get to its mailbox, so it cannot be waited for.
    for (const cell of cells) if (cell.registered && cell.phase === "starting") yield* end(cell);
    for (const cell of cells) {
      if (dispatcher.isBusy) yield* finishWork;
      if (cell.registered && cell.phase !== "stopped" && !endAtOnce(cell)) yield* end(cell);
    }
    // Cells that were leaving on their own are bound by the same timeouts.
    yield* dispatcher.drain;
    network.close(new Inactive("environment", network.id));
    network.timers.clear();
    dispatcher.runQueued();
    yield* dispatcher.afterArmedTask;
  });
}

/** Orders cells so that each comes before its subscribers, but for one link in each cycle. */
function emittersFirst(cells: Iterable<RunningCell>): RunningCell[] {
  const finished: RunningCell[] = [];
  const seen = new Set<RunningCell>();
  // A search in depth on a stack of its own, since a chain can be longer than the call stack is deep.
  const stack: Array<{ readonly cell: RunningCell; next: number }> = [];
  const visit = (cell: RunningCell): void => {
    if (seen.has(cell)) return;
    seen.add(cell);
    stack.push({ cell, next: 0 });
  };
  for (const root of cells) {
    visit(root);
    for (let top = stack.at(-1); top !== undefined; top = stack.at(-1)) {
      const link = top.cell.subscriptions.all[top.next++];
      if (link) visit(link.mailbox.cell);
      else finished.push(stack.pop()!.cell);
    }
  }
  return finished.reverse();
}
