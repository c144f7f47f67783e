import type { Candidate, Search, SearchState } from "./search.ts";

/** One place for each test. */
type Seats = Array<Candidate | undefined>;

/** Looks for an event of its own for each test, in any order. */
export class UnorderedSearch implements Search {
  found: Candidate[] = [];
  start = Infinity;
  #seats: Seats = [];
  /** Recent events, oldest first. They hold every combination that the newest events allow. */
  #spares: Candidate[] = [];

  constructor(readonly length: number, readonly keepsSpares: boolean) {}

  get state(): SearchState {
    return [Array.from(this.#seats), this.#spares];
  }

  set state([seats, spares]: SearchState) {
    this.#use(seats);
    this.#spares = spares as Candidate[]; // Only the seats have gaps.
  }

  wants(): boolean {
    return true;
  }

  offer(candidate: Candidate): void {
    if (seat(this.#seats, candidate, new Set())) this.#use(this.#seats);
    if (!this.keepsSpares) return;
    this.#spares.push(candidate);
    if (this.#spares.length > 2 * this.length) this.#seatNewest();
  }

  giveUp(): void {
    const { start } = this;
    this.#spares = this.#spares.filter(({ time }) => time > start);
    this.#use(this.#seatNewest());
  }

  /** Seats the spares, newest first, and keeps those that found a seat. Newer ones can stand in for each of the rest. */
  #seatNewest(): Seats {
    const seats: Seats = [];
    this.#spares = this.#spares.reverse().filter((candidate) => seat(seats, candidate, new Set())).reverse();
    return seats;
  }

  #use(seats: Seats): void {
    this.#seats = seats;
    this.found = seats.filter((candidate) => candidate !== undefined);
    this.start = this.found.reduce((start, { time }) => Math.min(start, time), Infinity);
  }
}

/** An event that meets several tests moves over for one that needs its seat. Otherwise a combo could be missed. */
function seat(seats: Seats, candidate: Candidate, tried: Set<number>): boolean {
  const index = candidate.fits.find((index) => seats[index] === undefined) ??
    candidate.fits.find((index) => !tried.has(index) && seat(seats, seats[index]!, tried.add(index)));
  if (index === undefined) return false;
  seats[index] = candidate;
  return true;
}
