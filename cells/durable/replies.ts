import type * as Exit from "effect/Exit";
import type { Acknowledger } from "../api/event.ts";
import type { Batch } from "./batch.ts";
import { decodeReply, encodeReply, type ReplyAddress } from "./formats.ts";

/** Who waits for an answer: a request of this process, or one that is known only by its address. */
export type Asker = Acknowledger | ReplyAddress;

/** An answer that waits for its commit. */
export interface Answer {
  readonly to: Asker;
  readonly outcome: Exit.Exit<unknown, unknown>;
}

/** The requests of one session whose events are in the store, so that an answer finds its caller from any process. */
export class Replies {
  readonly #waiting = new Map<number, Acknowledger>();
  #count = 0;

  constructor(readonly session: string, readonly isShared: boolean) {}

  /** Whether any caller waits. */
  get isAwaited(): boolean {
    return this.#waiting.size > 0;
  }

  /** The address of a request that has had its answer. It can be answered again, and does not expire. */
  get nowhere(): ReplyAddress {
    return [this.session, 0];
  }

  /** Returns the address under which an answer will reach the caller. */
  addressOf(asker: Asker): ReplyAddress {
    if (isAddress(asker)) return asker;
    this.#count++;
    const number = this.#count;
    if (!asker.isOver) {
      this.#waiting.set(number, asker);
      asker.whenOver(() => this.#waiting.delete(number));
    }
    return [this.session, number];
  }

  /** Returns the request of this process that is behind an asker, if there is one. */
  localOf(asker: Asker): Acknowledger | undefined {
    if (!isAddress(asker)) return asker;
    return asker[0] === this.session ? this.#waiting.get(asker[1]) : undefined;
  }

  /** Whether the caller is known to wait no more. */
  hasGivenUp(asker: Asker): boolean {
    if (isAddress(asker) && asker[1] === 0) return false;
    return !this.#isRemote(asker) && (this.localOf(asker)?.isExpired ?? isAddress(asker));
  }

  /** Sends an answer with a commit, or right after it. */
  write(batch: Batch, { to, outcome }: Answer): void {
    if (this.#isRemote(to)) batch.changes.replies.push({ to: to[0], data: encodeReply(to[1], outcome) });
    else batch.afterCommit(() => this.localOf(to)?.answer(outcome));
  }

  /** Passes on what another process has answered. It throws if that cannot be read. */
  receive(data: string): void {
    const { request, outcome } = decodeReply(data);
    this.#waiting.get(request)?.answer(outcome);
  }

  /** In a store of one process, any other session has ended. */
  #isRemote(asker: Asker): asker is ReplyAddress {
    return this.isShared && isAddress(asker) && asker[0] !== this.session;
  }
}

function isAddress(asker: Asker): asker is ReplyAddress {
  return Array.isArray(asker);
}
