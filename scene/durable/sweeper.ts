import { CLOCK_CHECK } from "../../loop/internal.ts";
import type { Timer } from "../../loop/internal.ts";
import { LIST_START, type RecordOrder } from "../../store/internal.ts";
import type { SceneSpace } from "./space.ts";

/** How many records are attended to at once, and so the most calls of `onEnd` that a sweep has running. */
const PAGE = 64;

/** One list that the sweeper goes through. A record is due `after` milliseconds after its time in that list. */
export interface Round {
  readonly space: string;
  readonly by: RecordOrder;
  readonly after: number;
  readonly attend: (key: string) => Promise<unknown>;
}

/** Attends to the records whose time has come while nobody was using them. It sleeps until the next is due. */
export class Sweeper {
  readonly #space: SceneSpace;
  readonly #rounds: ReadonlyArray<Round>;
  /** The shortest time between two sweeps. */
  readonly #gap: number;
  #timer: Timer | undefined;
  #wakesAt = Infinity;
  #sweptAt = -Infinity;
  #isSweeping = false;

  constructor(space: SceneSpace, rounds: ReadonlyArray<Round>) {
    this.#space = space;
    this.#rounds = rounds.filter((round) => round.after < Infinity);
    this.#gap = space.records.hasOtherWriters ? 1000 : 100;
  }

  /** Sweeps now, and then whenever something is due, until the registry closes. */
  start(): void {
    this.#space.track(this.#sweep());
  }

  /** Makes sure of a sweep at this time, or soon after. */
  expect(time: number): void {
    const { now, runtime, isClosed } = this.#space;
    const due = Math.min(Math.max(time, this.#sweptAt + this.#gap), now + CLOCK_CHECK);
    if (time === Infinity || due >= this.#wakesAt || isClosed) return;
    this.#wakesAt = due;
    this.#timer?.cancel();
    if (!this.#isSweeping) this.#timer = runtime.limitTimers.after(due - now, () => this.start());
  }

  stop(): void {
    this.#timer?.cancel();
  }

  async #sweep(): Promise<void> {
    const space = this.#space;
    this.#isSweeping = true;
    this.#wakesAt = Infinity;
    // Another registry may come at any time, make a scene and die. That is not due before the shortest limit has passed.
    const { inactivity, absolute } = space.limits;
    this.expect(space.now + Math.min(inactivity, absolute, CLOCK_CHECK));
    await Promise.all(this.#rounds.map((round) => this.#goThrough(round).catch((error) => this.#fail(error))));
    this.#isSweeping = false;
    this.#sweptAt = space.now;
    const next = this.#wakesAt;
    this.#wakesAt = Infinity;
    this.expect(next);
  }

  async #goThrough({ space, by, after, attend }: Round): Promise<void> {
    let last = LIST_START;
    while (!this.#space.isClosed) {
      const page = await this.#space.records.list(space, by, last, PAGE);
      const { now, isClosed } = this.#space;
      if (isClosed) return;
      const due = page.filter(({ time }) => time + after <= now);
      await Promise.all(due.map(({ key }) => attend(key).catch((error) => this.#fail(error))));
      if (due.length < page.length) return this.expect(page[due.length].time + after);
      if (page.length < PAGE) return;
      last = page[PAGE - 1];
    }
  }

  #fail(error: unknown): void {
    this.#space.warn("could not remove what has expired, and will try again", error);
    this.expect(this.#space.now + CLOCK_CHECK);
  }
}
