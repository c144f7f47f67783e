import { type Cause, Effect } from "../../loop/effect.ts";
import { fork, printable } from "../../loop/internal.ts";
import { OPEN_STATES } from "../../store/internal.ts";
import { Inactive } from "../api/errors.ts";
import type { AnyBehavior } from "../api/settings.ts";
import { letterOf } from "./formats.ts";
import { Outcome } from "./outcome.ts";
import type { Worker } from "./worker.ts";

/**
 * Returns the behavior that a durable cell itself runs. Its hooks open the store and end the instances, so a durable
 * cell starts, stops and restarts as any other does. The executor gives the events to the instances.
 */
export function hostBehavior(worker: Worker, open: () => Promise<void>): AnyBehavior {
  const { states, settings } = worker;
  return {
    init: open,
    process() {},
    // An instance with a state or a key has been replaced, and so has nothing to recover from.
    recover(reason) {
      const instance = states.sole?.instance;
      return instance?.behavior?.recover?.(reason, instance.context);
    },
    terminate: () => terminate(worker),
    details: () => settings.keyed ? { keys: states.size } : states.sole?.instance?.behavior?.details?.() ?? {},
  };
}

/** Every instance gets to end. The first failure is then the cell's. */
const terminate = Effect.fnUntraced(function* (worker: Worker): Effect.gen.Return<void, unknown> {
  const failures: Array<Cause.Cause<unknown>> = [];
  compact(worker);
  yield* flush(worker);
  for (const slot of worker.states.all) {
    const { instance } = slot;
    slot.instance = undefined;
    // What it would emit from its state is not lost: the state is stored.
    if (instance?.hasState) instance.isEnded = true;
    const ending = instance?.end();
    const exit = ending && (yield* Effect.exit(ending));
    if (exit?._tag === "Failure") failures.push(exit.cause);
  }
  yield* flush(worker);
  if (worker.settings.isVolatile) yield* Effect.promise(() => giveUpBacklog(worker));
  else reportBacklog(worker);
  if (failures.length > 0) return yield* Effect.failCause(failures[0]);
});

/** Replaces journals by snapshots, so that the next release restores the states without making any call again. */
function compact(worker: Worker): void {
  // Another worker may be running any key that it could claim.
  if (!worker.isHolder && worker.status?.workers !== 1) return;
  for (const { instance, parts } of worker.states.all) {
    if (parts.length <= 1 || instance?.behavior === undefined) continue;
    try {
      const outcome = new Outcome();
      outcome.state = instance.snapshot(worker.replies.values, undefined);
      outcome.size = instance.slot.size;
      worker.stage(outcome);
    } catch {
      // The journal has the state too.
    }
  }
}

/** Commits what waits, unless the store fails: then nothing of it has been confirmed. */
function flush(worker: Worker): Effect.Effect<void> {
  const { committer } = worker;
  const commitAll = async (): Promise<void> => {
    while (worker.hasWrites && committer.error === undefined && worker.status !== undefined) await worker.refresh();
  };
  return Effect.promise(() => committer.forAStop(commitAll()));
}

/** Makes dead letters of the runs that a workflow without a store has not finished, as any cell in memory does. */
async function giveUpBacklog({ cell, name, committer, status }: Worker): Promise<void> {
  if (status === undefined) return;
  const { session, now } = committer;
  const [filter, reason] = [{ states: OPEN_STATES, ids: null, key: null }, new Inactive("cell", cell.id)];
  const rows = await session.listEvents(name, filter, 0, { rows: Number.MAX_SAFE_INTEGER, bytes: Infinity }, now);
  await session.control(name, "kill", filter, now);
  for (const { data } of rows) cell.leaveUndone(letterOf(data), reason);
}

function reportBacklog(worker: Worker): void {
  const { cell } = worker;
  const events = worker.pendingEvents;
  // Other processes go on with them.
  if (events === 0 || worker.settings.isRemote || worker.status!.workers > 1) return;
  const left = events === 1 ? "1 event" : `${events} events`;
  fork(cell.network.services, Effect.logInfo(`Cell "${printable(cell.id)}" stopped with ${left} waiting in its store`));
}
