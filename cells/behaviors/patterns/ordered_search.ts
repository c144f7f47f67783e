import type { Candidate, Search, SearchState } from "./search.ts";

/** Looks for a match of each test in turn. */
export class OrderedSearch implements Search {
  found: Candidate[] = [];
  /** For each length, from one up, the run that began last. No other run of that length has more time left. */
  #spares: Candidate[][] = [];

  constructor(readonly length: number, readonly keepsSpares: boolean) {}

  get start(): number {
    return this.found.length === 0 ? Infinity : this.found[0].time;
  }

  get state(): SearchState {
    return [this.found, ...this.#spares];
  }

  set state([found, ...spares]: SearchState) {
    // This search saves no gaps.
    this.found = found as Candidate[];
    this.#spares = spares as Candidate[][];
  }

  wants(index: number): boolean {
    return this.keepsSpares ? index <= this.found.length : index === this.found.length;
  }

  offer(candidate: Candidate): void {
    const { fits } = candidate;
    const spares = this.#spares;
    if (fits.includes(this.found.length)) this.found.push(candidate);
    if (!this.keepsSpares) return;
    // The longest run goes first, so that one event never takes two places in a run.
    for (const index of fits.toReversed()) {
      if (index === 0) spares[0] = [candidate];
      else if (index <= spares.length) spares[index] = [...spares[index - 1], candidate];
    }
  }

  giveUp(): void {
    const { start } = this;
    this.#spares = this.#spares.filter((run) => run[0].time > start);
    this.found = this.#spares.at(-1)?.slice() ?? [];
  }
}
