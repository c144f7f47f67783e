import { Effect, Fiber } from "../../../loop/effect.ts";
import type { RunningCell, RunningEnvironment } from "../../../cells/internal.ts";
import type { DeadLetter } from "../../../cells/mod.ts";
import { fork } from "../../../loop/internal.ts";
import type { NetworkSample } from "./network_sample.ts";

/** How many cells of an environment are asked, and for how many of their oldest letters. */
const MOST_CELLS = 10;
const MOST_LETTERS = 500;

/** How many milliseconds a sample waits for the stores. A later answer is in a later sample. */
const PATIENCE = 250;

/** What a store has said of a cell that had `count` letters. */
interface Known {
  readonly count: number;
  letters: ReadonlyArray<DeadLetter>;
}

/** The dead letters that are in a store, whichever process has left them there. It asks only when their number changes. */
export class StoredLetters {
  #known = new WeakMap<RunningCell, Known>();

  expire(): void {
    this.#known = new WeakMap();
  }

  /** The letters of an environment, oldest first. Those in its memory count only where its stores have not told of all. */
  of(environment: RunningEnvironment, { cells }: NetworkSample): Effect.Effect<DeadLetter[]> {
    return Effect.gen({ self: this }, function* () {
      const stored = new Map<string, Known>();
      const asked: Array<Fiber.Fiber<unknown, unknown>> = [];
      let left = MOST_CELLS;
      for (const { snapshot } of cells.values()) {
        const cell = snapshot.stored && environment.network.cells.get(snapshot.id);
        const count = snapshot.stored?.deadLetters ?? 0;
        if (cell === undefined || (count > 0 && left-- <= 0)) continue;
        const before = this.#known.get(cell);
        // The oldest do not change while letters are only added.
        const isCurrent = before?.count === count || (before?.letters.length === MOST_LETTERS && count > before.count);
        const known = { count, letters: count > 0 ? before?.letters ?? [] : [] };
        if (!isCurrent) this.#known.set(cell, known);
        if (!isCurrent && count > 0) asked.push(ask(environment, cell, known));
        stored.set(cell.id, this.#known.get(cell)!);
      }
      if (asked.length > 0) yield* Effect.timeoutOption(Fiber.awaitAll(asked), PATIENCE);
      const listed = [...stored.values()].flatMap(({ letters }) => letters);
      const ids = new Set(listed.map(({ cell, event }) => `${cell}\n${event.id}`));
      const kept = environment.deadLetters.filter(({ cell, event }) => {
        const known = stored.get(cell);
        const isWhole = known && known.letters.length >= known.count && known.letters.length < MOST_LETTERS;
        return !isWhole && !ids.has(`${cell}\n${event.id}`);
      });
      return [...listed, ...kept];
    });
  }
}

/** A store that fails is a finding of its own. */
function ask(environment: RunningEnvironment, cell: RunningCell, known: Known): Fiber.Fiber<unknown, unknown> {
  const listing = environment.typed.listDeadLetters(cell, { limit: MOST_LETTERS });
  return fork(environment.services, Effect.map(listing, (letters) => known.letters = letters));
}
