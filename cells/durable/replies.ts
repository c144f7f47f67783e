import { Exit } from "../../loop/effect.ts";
import type { Changes, ValueCodec } from "../../store/internal.ts";
import type { Acknowledger } from "../api/event.ts";
import { ReplySlot } from "../api/reply_slot.ts";
import { OpenRequests } from "../messaging/open_requests.ts";
import { codecOf, copyAnswer, decodeReply, encodeReply, encodeResult, type ReplyAddress } from "./formats.ts";

/** Who waits for an answer: a request of this process, or one that is known only by its address. */
export type Asker = Acknowledger | ReplyAddress;

/** An answer that waits for its commit. */
export interface Answer {
  readonly to: Asker;
  readonly outcome: Exit.Exit<unknown, unknown>;
}

/** A request as it comes out of a store. `send` takes its answer towards the caller. */
export class StoredRequest extends ReplySlot implements Acknowledger {
  readonly isRequest = true;
  readonly isStored = true;

  constructor(public asker: Asker, readonly replies: Replies, readonly send: (answer: Answer) => void) {
    super();
  }

  answer(outcome: Exit.Exit<unknown, unknown>): void {
    if (this.isOver) return;
    const copy = outcome._tag === "Success" ? Exit.succeed(copyAnswer(outcome.value)) : outcome;
    this.end();
    this.send({ to: this.asker, outcome: copy });
  }

  handled(cell: object): void {
    this.replies.localOf(this.asker)?.handled(cell);
  }

  lost(_cell: object, reason: unknown): void {
    this.answer(Exit.fail(reason));
  }
}

/** Rides on an event with an id. An answer is kept with its row, if it comes before the attempt's end. */
export class KeptResult extends ReplySlot implements Acknowledger {
  readonly keepsResult = true;

  constructor(readonly isRequest: boolean, readonly attempt: { result: string | undefined }) {
    super();
  }

  answer(outcome: Exit.Exit<unknown, unknown>): void {
    this.attempt.result ??= outcome._tag === "Success"
      ? encodeResult(outcome.value, "answer")
      : encodeReply(0, outcome);
    this.end();
  }

  handled(): void {}

  lost(): void {}
}

/** The requests of one session whose events are in the store, so that an answer finds its caller from any process. */
export class Replies {
  /** The encoding of values that may hold requests. */
  readonly values: ValueCodec = codecOf({ addressOf: (request) => this.addressOf(request) });
  readonly #waiting = new OpenRequests<number>();
  #count = 0;
  #peers: ReadonlyArray<string> = [];
  #peersSeenAt = 0;

  constructor(readonly session: string) {}

  /** Whether any caller waits. */
  get isAwaited(): boolean {
    return this.#waiting.size > 0;
  }

  /** The address of a request that has had its answer. It can be answered again, and does not expire. */
  get nowhere(): ReplyAddress {
    return [this.session, 0];
  }

  /** Returns an address that leads nowhere until it is given to `expect`. */
  newAddress(): ReplyAddress {
    return [this.session, ++this.#count];
  }

  expect([, number]: ReplyAddress, request: Acknowledger): void {
    this.#waiting.add(number, request);
  }

  /** Returns the address under which an answer will reach the caller. */
  addressOf(asker: Asker): ReplyAddress {
    if (isAddress(asker)) return asker;
    if (asker instanceof StoredRequest && asker.replies === this) return asker.asker = this.addressOf(asker.asker);
    const address = this.newAddress();
    this.expect(address, asker);
    return address;
  }

  /** Returns the request of this process that is behind an asker, if there is one. */
  localOf(asker: Asker): Acknowledger | undefined {
    if (!isAddress(asker)) return asker;
    return asker[0] === this.session ? this.#waiting.get(asker[1]) : undefined;
  }

  /** Notes which other sessions there were at a time. */
  takePeers(peers: ReadonlyArray<string>, time: number): void {
    this.#peers = peers;
    this.#peersSeenAt = time;
  }

  /** Whether the caller of a request that was stored at `time` is known to wait no more. */
  hasGivenUp(asker: Asker, time: number): boolean {
    if (isAddress(asker) && asker[1] === 0) return false;
    if (this.#isRemote(asker)) return time <= this.#peersSeenAt && !this.#peers.includes(asker[0]);
    return this.localOf(asker)?.isExpired ?? isAddress(asker);
  }

  /** Returns the row of an answer for another session. */
  rowOf({ to, outcome }: Answer): Changes["replies"][number] | undefined {
    return this.#isRemote(to) ? { to: to[0], data: encodeReply(to[1], outcome) } : undefined;
  }

  /** Gives an answer to its caller, if that is in this process. */
  give({ to, outcome }: Answer): void {
    this.localOf(to)?.answer(outcome);
  }

  /** Passes on what another process has answered. It throws if that cannot be read. */
  receive(data: string): void {
    const { request, outcome } = decodeReply(data);
    this.#waiting.get(request)?.answer(outcome);
  }

  #isRemote(asker: Asker): asker is ReplyAddress {
    return isAddress(asker) && asker[0] !== this.session;
  }
}

function isAddress(asker: Asker): asker is ReplyAddress {
  return Array.isArray(asker);
}
