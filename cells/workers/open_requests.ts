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

interface Open {
  readonly acknowledger: Acknowledger;
  readonly unwatch: () => void;
  /** Then it can be answered further down, whatever becomes of the worker. */
  isPassedOn: boolean;
}

/** The requests that a worker may still answer or pass on, by their numbers. It can do so after `process` has ended. */
export class OpenRequests {
  readonly #open = new Map<number, Open>();

  constructor(readonly id: string) {}

  /** Keeps a request until it is over, for whatever reason. */
  add(number: number, acknowledger: Acknowledger): void {
    if (acknowledger.isOver) return;
    const unwatch = acknowledger.whenOver(() => this.#open.delete(number));
    this.#open.set(number, { acknowledger, unwatch, isPassedOn: false });
    if (this.#open.size === LIMIT + SLACK) this.drop(new MailboxFull(this.id, LIMIT), SLACK);
  }

  answer(number: number, outcome: Exit.Exit<unknown, unknown>): void {
    this.#open.get(number)?.acknowledger.answer(outcome);
  }

  /** Lets go of a request whose event has not ended well. The cell fails it, or runs it again. */
  forget(number: number): void {
    this.#open.get(number)?.unwatch();
    this.#open.delete(number);
  }

  passOn(number: number): Acknowledger | undefined {
    const open = this.#open.get(number);
    if (open !== undefined) open.isPassedOn = true;
    return open?.acknowledger;
  }

  /** Fails the oldest `count` requests, but for those that have been passed on. */
  drop(reason: unknown, count = Infinity): void {
    for (const [number, { acknowledger, unwatch, isPassedOn }] of this.#open) {
      if (count-- <= 0) return;
      this.#open.delete(number);
      unwatch();
      if (!isPassedOn) acknowledger.answer(Exit.fail(reason));
    }
  }
}
