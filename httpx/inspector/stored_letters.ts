import * as Effect from "effect/Effect";
import * as Fiber from "effect/Fiber";
import type { RunningCell, RunningEnvironment } from "../../cells/internal.ts";
import type { DeadLetter } from "../../cells/mod.ts";
import { fork } from "../../loop/internal.ts";
import type { NetworkSample } from "./network_sample.ts";

/** How many cells of an environment are asked, and for how many of their oldest letters. */
const MOST_CELLS = 10;
const MOST_LETTERS = 20;

/** How many milliseconds a sample waits for the stores. A later answer is in a later sample. */
const PATIENCE = 250;

/** The dead letters that an earlier or another process has left in a store. It asks only when their number changes. */
export class StoredLetters {
  readonly #known = new WeakMap<RunningCell, { readonly count: number; letters: ReadonlyArray<DeadLetter> }>();

  /** The letters that an environment has kept in memory, and those that only its cells' stores have. */
  of(environment: RunningEnvironment, { cells }: NetworkSample): Effect.Effect<DeadLetter[]> {
    return Effect.gen({ self: this }, function* () {
      const stored = [...cells.values()].flatMap(({ snapshot: { id, stored } }) => {
        const cell = stored && environment.network.cells.get(id);
        if (cell && stored.deadLetters === 0) this.#known.delete(cell);
        return cell && stored.deadLetters > 0 ? [{ cell, count: stored.deadLetters }] : [];
      }).slice(0, MOST_CELLS);
      const asked = stored.flatMap(({ cell, count }) => {
        return this.#known.get(cell)?.count === count ? [] : [this.#ask(environment, cell, count)];
      });
      if (asked.length > 0) yield* Effect.timeoutOption(Fiber.awaitAll(asked), PATIENCE);
      const kept = environment.deadLetters;
      const older = stored.flatMap(({ cell }) => {
        const ids = new Set(kept.flatMap((letter) => letter.cell === cell.id ? [letter.event.id] : []));
        return this.#known.get(cell)!.letters.filter(({ event }) => !ids.has(event.id));
      });
      return [...older, ...kept];
    });
  }

  #ask(environment: RunningEnvironment, cell: RunningCell, count: number): Fiber.Fiber<unknown, unknown> {
    const entry = { count, letters: [] as ReadonlyArray<DeadLetter> };
    this.#known.set(cell, entry);
    // A store that fails is a finding of its own.
    const listing = Effect.map(environment.typed.listDeadLetters(cell, { limit: MOST_LETTERS }), (letters) => {
      entry.letters = letters;
    });
    return fork(environment.services, listing);
  }
}
