const FEWEST_ROWS = 64;
export const MOST_ROWS = 1024;

/** How many milliseconds a commit may hold the thread, beyond what the disk takes for any commit. */
const BUDGET = 5;

/**
 * How many events one round reads, runs and stores. A commit on SQLite holds the thread, and what an event costs there
 * depends on how far its key's pages are from those of the others. So the size follows the time that commits take.
 */
export class BatchSize {
  rows: number;
  #quickest = Infinity;

  /** Unless the store's calls block the thread, the size stays at the most. */
  constructor(readonly isBlocking: boolean) {
    this.rows = isBlocking ? FEWEST_ROWS : MOST_ROWS;
  }

  /** Takes the time of a commit that has written something. */
  note(millis: number): void {
    if (!this.isBlocking) return;
    this.#quickest = Math.min(this.#quickest, millis);
    const rows = millis > BUDGET + 2 * this.#quickest ? Math.floor(this.rows * 0.75) : this.rows + 16;
    this.rows = Math.max(FEWEST_ROWS, Math.min(rows, MOST_ROWS));
  }
}
