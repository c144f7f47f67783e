import { RingBuffer } from "../../../loop/internal.ts";

/** The server's default limit for a message. */
export const MEBIBYTE = 2 ** 20;

/** A server cuts off a client for which it holds 64 MiB. A connection has two budgets, and Base64 adds a third to one. */
const FULL = 16 * MEBIBYTE;

/** How often the budget can be halved, and how many milliseconds it takes to double again. */
const MOST_HALVINGS = 4;
const REGROWTH = 60_000;

/**
 * Bounds the bytes that a connection has asked the server for and not yet received. It shrinks after a read has failed,
 * since the server's own bound, or the speed of the line, may be lower than it assumes.
 */
export class ReadBudget {
  readonly #waiting = new RingBuffer<{ readonly bytes: number; readonly admit: () => void }>();
  #reserved = 0;
  #halvings = 0;
  #shrunkAt = -Infinity;

  get limit(): number {
    return FULL >> this.#halvingsAt(performance.now());
  }

  /** Whether this much can be reserved for a long wait, and still leave half for those who know that data is there. */
  canSpare(bytes: number): boolean {
    return this.#waiting.size === 0 && this.#reserved + bytes <= this.limit / 2;
  }

  /** Runs a read of at most `bytes` when its turn has come. One that passes the limit by itself runs alone. */
  async spend<A>(bytes: number, read: () => Promise<A>): Promise<A> {
    if (this.#waiting.size === 0 && this.#fits(bytes)) this.#reserved += bytes;
    else await new Promise<void>((admit) => this.#waiting.push({ bytes, admit }));
    try {
      return await read();
    } finally {
      this.#release(bytes);
    }
  }

  /** Cuts the limit to a quarter. The reads that fail together count once. */
  shrink(): void {
    const now = performance.now();
    if (this.#reserved === 0 || now - this.#shrunkAt < 100) return;
    this.#halvings = Math.min(MOST_HALVINGS, this.#halvingsAt(now) + 2);
    this.#shrunkAt = now;
  }

  #halvingsAt(now: number): number {
    return Math.max(0, this.#halvings - Math.floor((now - this.#shrunkAt) / REGROWTH));
  }

  #fits(bytes: number): boolean {
    return this.#reserved === 0 || this.#reserved + bytes <= this.limit;
  }

  #release(bytes: number): void {
    this.#reserved -= bytes;
    while (this.#waiting.size > 0 && this.#fits(this.#waiting.at(0).bytes)) {
      const next = this.#waiting.shift();
      this.#reserved += next.bytes;
      next.admit();
    }
  }
}
