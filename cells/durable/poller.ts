/** When a session polls: to renew its lease, after a signal, and often where no signal would bring the news. */
import type { Poll, Session } from "../../store/internal.ts";
import type { Network } from "../kernel/network.ts";
import { Wakeup } from "./wakeup.ts";

/** The pause between polls doubles from the first of these to one of the others, in milliseconds. */
const QUICKEST = 5;
const FOR_A_REPLY = 100;
const WITH_PEERS = 500;
const ALONE = 2000;

export class Poller {
  isDue = true;
  /** The encoded ids of the cells in the store. */
  readonly cells: Set<string> = new Set();
  readonly #wakeup: Wakeup;
  #received: ReadonlyArray<number> = [];
  #hasPeers = false;
  #pause = QUICKEST;
  /** These two are on the monotonic clock. */
  #polledAt = 0;
  #evictsFrom = 0;

  constructor(readonly network: Network, readonly wake: () => void) {
    this.#wakeup = new Wakeup(network, () => this.pollSoon());
  }

  pollSoon(): void {
    this.isDue = true;
    this.wake();
  }

  /** Something has gone to another process, so an answer or more work may come back soon. */
  expectNews(): void {
    this.#pause = QUICKEST;
  }

  /** The others may have been cut off too, and get a whole lease to come back. */
  noteOutage({ lease }: Session): void {
    this.isDue = true;
    this.#evictsFrom = this.network.timers.now + lease;
  }

  async poll(session: Session): Promise<Poll> {
    this.isDue = false;
    this.#polledAt = this.network.timers.now;
    const mayEvict = this.#polledAt >= this.#evictsFrom;
    const poll = await session.poll({ received: this.#received, knownCells: this.cells.size, mayEvict });
    this.#received = poll.replies.map(({ serial }) => serial);
    this.#hasPeers = poll.peers.length > 0;
    this.#pause = poll.replies.length + poll.signalled.length > 0 ? QUICKEST : Math.min(2 * this.#pause, WITH_PEERS);
    poll.cells?.forEach((cell) => this.cells.add(cell));
    return poll;
  }

  /** Sets the time of the next poll. With `isWatching`, somebody waits for other workers to get through a backlog. */
  plan({ lease, hearsSignals }: Session, isWatching: boolean, awaitsReply: boolean): void {
    const withPeers = awaitsReply ? Math.min(this.#pause, FOR_A_REPLY) : this.#pause;
    const pause = isWatching ? this.#pause : hearsSignals ? Infinity : this.#hasPeers ? withPeers : ALONE;
    this.#wakeup.set(this.#polledAt + Math.min(pause, lease / 3) - this.network.timers.now);
  }

  close(): void {
    this.#wakeup.clear();
  }
}
