import type { Duration } from "../effect.ts";
import { countOption, millisOption } from "../base/options.ts";

/** One failure that was recovered from. */
export interface Recovering<out E = unknown> {
  /** When it happened, in milliseconds on Effect's `Clock`. */
  readonly time: number;
  /** The typed failure, or a `LoopPanicked`. */
  readonly reason: E;
}

/** An immutable list of failures, oldest first. It keeps the newest 1,000. */
export interface Recoverings<out E = unknown> extends Iterable<Recovering<E>> {
  /** The oldest. */
  readonly first: Recovering<E> | undefined;
  /** The newest. */
  readonly last: Recovering<E> | undefined;
  /** How many there are. */
  readonly length: number;
  /** A list of the newest `count`. */
  trim(count: number): Recoverings<E>;
  /** Whether there are at least `count`, and the newest `count` lie within the duration. */
  frequency(count: number, within: Duration.Input): boolean;
}

const CAP = 1000;

/** The implementation of `Recoverings`. Users only ever get one; they cannot add to it. */
export class History<E = unknown> implements Recoverings<E> {
  readonly #entries: ReadonlyArray<Recovering<E>>;

  constructor(entries: ReadonlyArray<Recovering<E>> = []) {
    this.#entries = entries;
  }

  get first(): Recovering<E> | undefined {
    return this.#entries[0];
  }

  get last(): Recovering<E> | undefined {
    return this.#entries.at(-1);
  }

  get length(): number {
    return this.#entries.length;
  }

  add(time: number, reason: E): History<E> {
    const entries = this.#entries.slice(1 - CAP);
    entries.push(Object.freeze({ time, reason }));
    return new History(entries);
  }

  trim(count: number): History<E> {
    return new History(this.#entries.slice(Math.max(0, this.length - countOption("count", count, undefined, 0))));
  }

  frequency(count: number, within: Duration.Input): boolean {
    const span = millisOption("within", within);
    const oldest = this.#entries.at(-countOption("count", count));
    return oldest !== undefined && this.last!.time - oldest.time <= span;
  }

  [Symbol.iterator](): Iterator<Recovering<E>> {
    return this.#entries.values();
  }
}
