import { OpenRequests } from "../messaging/open_requests.ts";
import { Exit } from "../../loop/effect.ts";
import { type Acknowledger, ReplySlot } from "../internal.ts";
import { MailboxFull } from "../mod.ts";

/** How many unanswered requests are sure to be kept for one worker. */
const LIMIT = 100_000;

/** How many more there may be. The oldest go in one pass, since a `Map` is slow at giving its first again and again. */
const SLACK = 10_000;

class Spent extends ReplySlot implements Acknowledger {
  readonly isRequest = true;

  constructor() {
    super();
    this.end();
  }

  answer(): void {}
  handled(): void {}
  lost(): void {}
}

/** Stands in for a request that is no longer kept, so that a late answer further down is as harmless as in process. */
export const SPENT: Acknowledger = new Spent();

/** The requests that a worker may still answer or pass on, by their numbers. It can do so after `process` has ended. */
export class WorkerRequests extends OpenRequests<number> {
  /** These can be answered further down, whatever becomes of the worker. */
  readonly #passedOn = new WeakSet<Acknowledger>();

  constructor(readonly id: string) {
    super();
  }

  override add(number: number, request: Acknowledger): void {
    super.add(number, request);
    if (this.size === LIMIT + SLACK) this.drop(new MailboxFull(this.id, LIMIT), SLACK);
  }

  answer(number: number, outcome: Exit.Exit<unknown, unknown>): void {
    this.get(number)?.answer(outcome);
  }

  passOn(number: number): Acknowledger | undefined {
    const request = this.get(number);
    if (request !== undefined) this.#passedOn.add(request);
    return request;
  }

  /** Fails the oldest `count` requests, but for those that have been passed on. */
  drop(reason: unknown, count = Infinity): void {
    for (const number of this.keys) {
      if (count-- <= 0) return;
      const request = this.get(number)!;
      this.forget(number);
      if (!this.#passedOn.has(request)) request.answer(Exit.fail(reason));
    }
  }
}
