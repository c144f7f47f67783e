/** Counts restarts against an intensity: at most `restarts` of them within `within` milliseconds. */
export class IntensityMeter {
  /** The times of the newest restarts, as a ring. */
  readonly #times: number[] = [];
  #count = 0;

  constructor(readonly restarts: number, readonly within: number) {}

  /** Notes a restart at `now`, and tells whether it is one too many. */
  exceeds(now: number): boolean {
    if (this.restarts === 0) return true;
    const slot = this.#count % this.restarts;
    this.#count++;
    const oldest = this.#times[slot];
    this.#times[slot] = now;
    return oldest !== undefined && now - oldest <= this.within;
  }
}
