import { backgroundTimeout, maySleepInBackground } from "../../loop/internal.ts";
import type { Poll, Session } from "../../store/internal.ts";
import type { Network } from "../kernel/network.ts";
import { CLOCK_CHECK } from "../messaging/schedules.ts";

/** Where no signals arrive, the pause between polls doubles from the first of these to one of the others. */
const QUICKEST_POLL = 5;
const POLL_FOR_REPLY = 100;
const POLL_WITH_PEERS = 500;
const POLL_ALONE = 2000;

/** When a committer with nothing to do wakes again: for a timer that falls due, and for its next poll. */
export class Wakeups {
  /** On the monotonic clock. */
  #polledAt = -Infinity;
  #pollAt = 0;
  #backoff = QUICKEST_POLL;
  #session: Session | undefined;
  #hasPeers = false;
  #due: { readonly time: number; readonly isBusy: boolean; readonly cancel: () => void } | undefined;
  #poll: { readonly time: number; readonly isBusy: boolean; readonly cancel: () => void } | undefined;
  #endSleep: (() => void) | undefined;
  #isClosed = false;

  constructor(readonly network: Network, readonly wake: () => void) {}

  get isPollDue(): boolean {
    return this.#pollAt !== Infinity && this.network.timers.now >= this.#pollAt;
  }

  pollNow(): void {
    this.#pollAt = 0;
  }

  /** Something has gone to another process, so an answer or more work may come back soon. */
  expectNews(): void {
    this.#backoff = QUICKEST_POLL;
    if (this.#hasPeers) this.#pollWithin(this.#interval(false));
  }

  /** A caller waits for an answer, which may come from another process. */
  expectReply(): void {
    if (this.#hasPeers && !this.#session!.hearsSignals) this.#pollWithin(POLL_FOR_REPLY);
  }

  /** Polls, and sets the time for the next poll. A wish for one that comes meanwhile stands. */
  async poll(session: Session, isWriting: boolean): Promise<Poll> {
    this.#session = session;
    this.#polledAt = this.network.timers.now;
    this.#pollAt = Infinity;
    try {
      const poll = await session.poll();
      const hasNews = poll.replies.length > 0 || poll.cells.some(({ nextDue }) => nextDue === 0);
      this.#hasPeers = poll.cells.some(({ members }) => members > 1);
      this.#backoff = hasNews ? QUICKEST_POLL : Math.min(2 * this.#backoff, POLL_ALONE);
      this.#pollWithin(this.#interval(isWriting));
      return poll;
    } catch (error) {
      this.pollNow();
      throw error;
    }
  }

  /** Sets the two timers. They keep the process alive only while a cell is busy. */
  plan(nextDue: number, isBusy: boolean, wantsNews: boolean): void {
    if (this.#isClosed) return;
    if (wantsNews && this.#session?.lease !== Infinity) this.#pollWithin(Math.min(this.#backoff, POLL_WITH_PEERS));
    if (this.#due?.time !== nextDue || this.#due.isBusy !== isBusy) {
      this.#due?.cancel();
      this.#due = nextDue === Infinity
        ? undefined
        : { time: nextDue, isBusy, cancel: this.#waitUntil(nextDue, isBusy) };
    }
    const time = this.#pollAt;
    if (this.#poll?.time !== time || this.#poll.isBusy !== isBusy) {
      this.#poll?.cancel();
      this.#poll = time === Infinity ? undefined : { time, isBusy, cancel: this.#waitForPoll(time, isBusy) };
    }
  }

  /** Sleeps, until `close` at most. */
  sleep(millis: number): Promise<void> {
    return new Promise((resolve) => {
      if (this.#isClosed) return resolve();
      const timer = this.network.timers.after(millis, resolve);
      this.#endSleep = () => {
        timer.cancel();
        resolve();
      };
    });
  }

  close(): void {
    this.#isClosed = true;
    this.#due?.cancel();
    this.#poll?.cancel();
    this.#endSleep?.();
  }

  #interval(isWriting: boolean): number {
    const { lease, hearsSignals } = this.#session!;
    if (hearsSignals) return lease / 3;
    const slowest = this.#hasPeers || isWriting ? POLL_WITH_PEERS : POLL_ALONE;
    return Math.min(this.#hasPeers ? this.#backoff : Infinity, slowest, lease / 3);
  }

  #pollWithin(interval: number): void {
    this.#pollAt = Math.min(this.#pollAt, this.#polledAt + interval);
  }

  #waitUntil(time: number, isBusy: boolean): () => void {
    const { clock, services, timers } = this.network;
    const millis = Math.min(Math.max(0, time - clock.currentTimeMillisUnsafe()), CLOCK_CHECK);
    const onDue = (): void => {
      this.#due = undefined;
      this.wake();
    };
    if (!isBusy && maySleepInBackground(services)) return backgroundTimeout(millis, onDue);
    const timer = timers.after(millis, onDue);
    return () => timer.cancel();
  }

  #waitForPoll(time: number, isBusy: boolean): () => void {
    const millis = Math.max(0, time - this.network.timers.now);
    const onDue = (): void => {
      this.#poll = undefined;
      this.pollNow();
      this.wake();
    };
    if (!isBusy && maySleepInBackground(this.network.services)) return backgroundTimeout(millis, onDue);
    const timer = this.network.timers.after(millis, onDue);
    return () => timer.cancel();
  }
}
