import * as Exit from "effect/Exit";
import type { Ticket } from "../internal.ts";
import { MailboxFull } from "../mod.ts";

/** How many unanswered requests are kept for one worker. */
const LIMIT = 100_000;

/** The requests that a worker may still answer or pass on, by their numbers. It can do so after `process` has ended. */
export class OpenRequests {
  readonly #tickets = new Map<number, Ticket>();
  /** Those that can be answered further down, whatever becomes of the worker. */
  readonly #passedOn = new WeakSet<Ticket>();
  #sweepAt = 1024;

  constructor(readonly id: string) {}

  add(number: number, ticket: Ticket): void {
    if (this.#tickets.set(number, ticket).size >= this.#sweepAt) this.#sweep();
  }

  answer(number: number, outcome: Exit.Exit<unknown, unknown>): void {
    this.#tickets.get(number)?.answer(outcome);
    this.#tickets.delete(number);
  }

  passOn(number: number): Ticket | undefined {
    const ticket = this.#tickets.get(number);
    if (ticket !== undefined) this.#passedOn.add(ticket);
    return ticket;
  }

  /** Fails the oldest `count` requests, but for those that have been passed on. */
  drop(reason: unknown, count = Infinity): void {
    for (const [number, ticket] of this.#tickets) {
      if (count-- <= 0) return;
      this.#tickets.delete(number);
      if (!this.#passedOn.has(ticket)) ticket.answer(Exit.fail(reason));
    }
  }

  /** Forgets those that have timed out or been answered elsewhere. */
  #sweep(): void {
    const tickets = this.#tickets;
    for (const [number, ticket] of tickets) if ("outcome" in ticket && ticket.outcome) tickets.delete(number);
    if (tickets.size > LIMIT) this.drop(new MailboxFull(this.id, LIMIT), tickets.size - LIMIT);
    this.#sweepAt = Math.max(1024, tickets.size * 1.5);
  }
}
