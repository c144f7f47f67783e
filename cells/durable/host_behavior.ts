import type * as Cause from "effect/Cause";
import * as Effect from "effect/Effect";
import { fork, printable } from "../../loop/internal.ts";
import type { AnyBehavior } from "../api/settings.ts";
import type { Supply } from "./supply.ts";

/**
 * Returns the behavior that a durable cell itself runs. Its hooks open the store and end the instances, so a durable
 * cell starts, stops and restarts as any other does. The executor gives the events to the instances.
 */
export function hostBehavior(supply: Supply, open: () => Promise<void>): AnyBehavior {
  const { states, settings } = supply;
  return {
    init: open,
    process() {},
    // An instance with a state or a key has been replaced, and so has nothing to recover from.
    recover(reason) {
      const instance = states.sole?.instance;
      return instance?.behavior?.recover?.(reason, instance.context);
    },
    terminate: () => terminate(supply),
    details: () => settings.keyed ? { keys: states.size } : states.sole?.instance?.behavior?.details?.() ?? {},
  };
}

/** Every instance gets to end. The first failure is then the cell's. */
const terminate = Effect.fnUntraced(function* (supply: Supply): Effect.gen.Return<void, unknown> {
  const failures: Array<Cause.Cause<unknown>> = [];
  yield* flush(supply);
  for (const slot of supply.states.all) {
    const { instance } = slot;
    slot.instance = undefined;
    // What it would emit from its state is not lost: the state is stored.
    if (instance?.hasState) instance.isEnded = true;
    const ending = instance?.end();
    const exit = ending && (yield* Effect.exit(ending));
    if (exit?._tag === "Failure") failures.push(exit.cause);
  }
  yield* flush(supply);
  reportBacklog(supply);
  if (failures.length > 0) return yield* Effect.failCause(failures[0]);
});

/** Commits what waits, unless the store fails: then nothing of it has been confirmed. */
function flush({ committer, membership }: Supply): Effect.Effect<void> {
  return Effect.promise(async () => {
    try {
      while (membership.wantsRound && !committer.isFailing) await committer.nextRound();
    } catch {
      // The committer has logged it.
    }
  });
}

function reportBacklog({ cell, membership: { usage: { events } } }: Supply): void {
  if (events === 0) return;
  const left = events === 1 ? "1 event" : `${events} events`;
  fork(cell.network.services, Effect.logInfo(`Cell "${printable(cell.id)}" stopped with ${left} waiting in its store`));
}
