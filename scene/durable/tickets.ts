/** How long a ticket lasts unless it is renewed, and so how long a dead process can hold up the writers of a key. */
export const TICKET_LIFE = 5000;

/** A writer's place in the line for a key, until a time. */
export type Ticket = readonly [token: string, until: number];

/**
 * The lines of writers across processes. The first ticket of a key may write it. Within a process `KeyLocks` has
 * ordered the writers already, so each process has at most one ticket in a line.
 */
export class Tickets {
  /** Whether a ticket was added, renewed or given back. One that has merely run out goes with the next write. */
  isChanged = false;
  readonly #lines: Map<string, ReadonlyArray<Ticket>>;

  constructor(lines: Iterable<readonly [string, ReadonlyArray<Ticket>]> = []) {
    this.#lines = new Map(lines);
  }

  get lines(): ReadonlyMap<string, ReadonlyArray<Ticket>> {
    return this.#lines;
  }

  /** The token that holds the key, if any does. */
  holderOf(key: string, now: number): string | undefined {
    return this.#lines.get(key)?.find(([, until]) => until > now)?.[0];
  }

  /** Whether nobody is ahead of this token. */
  admits(key: string, token: string, now: number): boolean {
    return (this.holderOf(key, now) ?? token) === token;
  }

  /** Whether any ticket has a token that begins like this. */
  has(prefix: string): boolean {
    return [...this.#lines.values()].some((line) => line.some(([token]) => token.startsWith(prefix)));
  }

  /** Puts the token in line, or renews its ticket if that is half spent. Returns when to come back at the latest. */
  enqueue(key: string, token: string, now: number): number {
    const until = this.#lines.get(key)?.find((ticket) => ticket[0] === token)?.[1] ?? now;
    const isSpent = until - now <= TICKET_LIFE / 2;
    if (isSpent) this.hold(key, token, now + TICKET_LIFE);
    return Math.min((isSpent ? now + TICKET_LIFE : until) - TICKET_LIFE / 2, this.#lines.get(key)![0][1]);
  }

  /** Sets the time of the token's ticket. A token that has none joins the end of the line. */
  hold(key: string, token: string, until: number): void {
    const line = this.#lines.get(key) ?? [];
    const index = line.findIndex((ticket) => ticket[0] === token);
    this.#lines.set(key, index < 0 ? [...line, [token, until]] : line.with(index, [token, until]));
    this.isChanged = true;
  }

  /** Removes the tickets whose token begins like this. */
  giveBack(prefix: string): void {
    if (!this.has(prefix)) return;
    this.#keep(([token]) => !token.startsWith(prefix));
    this.isChanged = true;
  }

  /** Removes the tickets that have run out. That fences their owners, whatever the clocks of those say. */
  prune(now: number): void {
    this.#keep(([, until]) => until > now);
  }

  #keep(isKept: (ticket: Ticket) => boolean): void {
    for (const [key, line] of this.#lines) {
      const kept = line.filter(isKept);
      if (kept.length > 0) this.#lines.set(key, kept);
      else this.#lines.delete(key);
    }
  }
}
