import type { ConsumerConfig } from "@nats-io/jetstream";
import { createInbox, type Msg, nanos, type Subscription } from "@nats-io/nats-core";
import { withResolvers } from "../../../loop/internal.ts";
import type { Timer } from "../../../loop/internal.ts";
import type { BrokerBinding } from "../binding/broker_binding.ts";
import { MEBIBYTE } from "../broker/broker.ts";

/** How long one pull stays open, in milliseconds. It bounds how late a silent loss of that pull is noticed. */
const EXPIRES = 2000;

/** The most bytes that one pull brings. The largest event fits with its subject and headers. */
const PULL_BYTES = 2 * MEBIBYTE;

/** The statuses with which the server ends a pull that has run out of events or time. */
const [NO_EVENTS, EXPIRED] = [404, 408];

/** The header of such a status that says how many events of the batch the server has not sent. */
const UNSENT = "Nats-Pending-Messages";

interface PullRequest {
  readonly batch: number;
  readonly expires: number;
}

/** Hears what comes of pulls. */
export interface PullListener {
  /** Takes an event, and returns how many more the broker may have ready. */
  take(message: Msg): number;
  failed(error: unknown): void;
  /** Says that there may be room for another pull. */
  ended(): void;
}

/**
 * One consumer's requests for events. Each is bounded in events and in bytes, and its bytes come out of the connection's
 * budget. The client's `fetch` takes only one of the two bounds.
 */
export class Pulls {
  /** For each open pull, the function that ends it. */
  readonly #open = new Set<() => void>();
  #count = 0;
  #asked = 0;
  /** How many events the broker is thought to have ready. */
  #backlog = 0;
  /** The size of the largest recent event. */
  #largest = 0;
  /** Whether the next event is larger than any pull that is bounded in bytes. */
  #isOversize = false;

  constructor(readonly binding: BrokerBinding, readonly subject: string, readonly listener: PullListener) {}

  /** How many events the pulls are still good for. */
  get asked(): number {
    return this.#asked;
  }

  /** Whether another pull is of use. Without a backlog, one is enough to hear of the next event. */
  get wantsMore(): boolean {
    return this.#count === 0 || (this.#backlog > this.#asked && !this.#isOversize && this.#count < 8);
  }

  /** Asks for at most `room` events, within the limits that an operator has given the server's consumer. */
  start(room: number, config: ConsumerConfig): void {
    const budget = this.binding.broker.pullBudget;
    const expires = Math.min(nanos(EXPIRES), Math.floor((config.max_expires || Infinity) * 0.9));
    const bytes = Math.min(PULL_BYTES, config.max_bytes || Infinity);
    // Server 2.9 puts off an event that is due again and does not fit, for a whole ackTimeout. So it had better fit.
    const batch = Math.min(room, config.max_batch || Infinity, Math.max(1, Math.floor(bytes / this.#largest)));
    this.#largest *= 0.75;
    if (this.#isOversize || (this.#backlog === 0 && !budget.canSpare(bytes))) {
      void this.#run({ batch: 1, expires }, (pull) => pull());
    } else {
      // A pull for a backlog ends with it, and leaves its share of the budget to other consumers.
      const request = { batch, expires, max_bytes: bytes, no_wait: this.#backlog > 0 };
      void this.#run(request, (pull) => budget.spend(bytes, pull));
    }
  }

  stop(): void {
    for (const end of this.#open) end();
  }

  async #run(
    request: PullRequest,
    admit: (pull: () => Promise<void>) => Promise<void>,
  ): Promise<void> {
    let left = request.batch;
    this.#count++;
    this.#asked += left;
    const take = (message: Msg): void => {
      left--;
      this.#asked--;
      this.#isOversize = false;
      this.#largest = Math.max(this.#largest, message.data.length + 512);
      this.#backlog = this.listener.take(message);
    };
    try {
      await admit(async () => {
        const ending = this.binding.stopping ? undefined : await this.#pull(request, take);
        if (ending !== undefined) this.#readEnding(ending, left < request.batch);
      });
    } catch (error) {
      this.listener.failed(error);
    }
    this.#count--;
    this.#asked -= left;
    this.listener.ended();
  }

  /** Sends one pull, and passes its events to `take`. It returns the status that has ended it before its batch was full. */
  async #pull(request: PullRequest, take: (message: Msg) => void): Promise<Msg | undefined> {
    const { broker, cell: { network: { timers } } } = this.binding;
    const { promise, resolve, reject } = withResolvers<Msg | undefined>();
    const end = (): void => resolve(undefined);
    // The flush lets everything come in that the server has sent, however slow the line or busy this process.
    const giveUp = (): void => void broker.flush().then(() => reject(new Error("The server has not answered")), end);
    let left = request.batch;
    let ending: Msg | undefined;
    const hear = (message: Msg): void => {
      if (message.reply) {
        left--;
        take(message);
      } else {
        ending = message;
      }
      // A newer cluster replicates a delivery before it sends the event, so the status can overtake the last events.
      if (left === 0) end();
      else if (ending && left <= Number(ending.headers?.get(UNSENT) || left)) resolve(ending);
    };
    let subscription: Subscription | undefined;
    let timer: Timer | undefined;
    this.#open.add(end);
    try {
      return await broker.call(({ socket }) => {
        timer = timers.after(EXPIRES + 1000, giveUp);
        const reply = createInbox();
        subscription = socket.subscribe(reply, {
          callback(error, message) {
            if (error) reject(error);
            else hear(message);
          },
        });
        socket.publish(this.subject, JSON.stringify(request), { reply });
        return promise;
      });
    } finally {
      this.#open.delete(end);
      timer?.cancel();
      subscription?.unsubscribe();
    }
  }

  #readEnding({ headers }: Msg, hasBroughtEvents: boolean): void {
    if (headers?.code === NO_EVENTS || headers?.code === EXPIRED) {
      this.#backlog = 0;
      this.#isOversize = false;
    } else if (/exceeds maxbytes/i.test(headers?.description ?? "")) {
      this.#isOversize = !hasBroughtEvents;
    } else {
      throw new Error(`The server has ended a pull with the status ${headers?.code} ${headers?.description}`.trim());
    }
  }
}
