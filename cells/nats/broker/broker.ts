// Owns what lasts across a connection's restarts: the subscriptions, the calls under way, and what is known of the
// server. While it is offline nothing is sent or buffered, and every call fails at once. The running connection reports
// each change of the socket to it, and every other file of this module reaches the server through it.
import type { JetStreamClient, JetStreamManager } from "@nats-io/jetstream";
import type {
  Msg,
  MsgHdrs,
  NatsConnection as Socket,
  PermissionViolationError,
  PublishOptions,
  Subscription,
} from "@nats-io/nats-core";
import { NatsUnavailable } from "../errors.ts";
import { MEBIBYTE, ReadBudget } from "./read_budget.ts";
import { faultsOf, type ServerFaults } from "./server_faults.ts";

export { MEBIBYTE };

/** Kept free in each message, so that an event still fits with its headers, and as a dead letter with its reason. */
export const HEADROOM = 8192;

/** The official clients, on one socket. */
export interface Clients {
  readonly socket: Socket;
  readonly js: JetStreamClient;
  readonly manager: JetStreamManager;
}

/** A subscription that is made again on each new socket. */
export interface Listening {
  /** The server's refusal, while it does not permit the subscription. */
  readonly denied: Error | undefined;
  leave(): void;
}

interface Listener extends Listening {
  readonly subject: string;
  readonly queue: string | undefined;
  readonly hear: (message: Msg) => void;
  denied: Error | undefined;
  subscription?: Subscription;
}

/** A message that has no effect, and is sent to learn whether its subject is permitted. */
export interface Probe {
  readonly subject: string;
  readonly text?: string;
  readonly headers?: MsgHdrs;
}

/** The cells' way to the broker. */
export class Broker {
  /** For messages that are read by their sequence numbers. */
  readonly readBudget: ReadBudget = new ReadBudget();
  /** For the events that consumers ask for. They wait longer, and must not hold the others up. */
  readonly pullBudget: ReadBudget = new ReadBudget();
  #online = false;
  #outages = 0;
  #faults = faultsOf("");
  #maxPayload = MEBIBYTE;
  #clients: Clients | undefined;
  readonly #listeners = new Set<Listener>();
  readonly #onOffline = new Set<(error: NatsUnavailable) => void>();
  readonly #onDenied = new Set<(error: PermissionViolationError) => void>();

  constructor(readonly name: string, readonly replicas: number, readonly timeout: number) {}

  get online(): boolean {
    return this.#online;
  }

  /** How often the connection has been lost. What was sent before the last loss may never have arrived. */
  get outages(): number {
    return this.#outages;
  }

  /** The faults of the server that it was connected to last. */
  get faults(): ServerFaults {
    return this.#faults;
  }

  /** The most bytes in one message, headers included. A server or an account can change it at any time. */
  get maxPayload(): number {
    return this.#clients?.socket.info?.max_payload ?? this.#maxPayload;
  }

  /** The most bytes in one event. */
  get limit(): number {
    const most = Math.min(this.maxPayload, MEBIBYTE);
    return most - Math.min(HEADROOM, most >> 1);
  }

  attach(clients: Clients): void {
    this.#clients = clients;
    this.wentOnline();
    for (const listener of this.#listeners) this.#subscribe(listener);
  }

  detach(): void {
    this.#clients = undefined;
    this.wentOffline();
  }

  wentOnline(): void {
    this.#faults = faultsOf(this.#clients?.socket.info?.version ?? "");
    this.#maxPayload = this.maxPayload;
    this.#online = true;
  }

  /** Fails the calls that are under way. Their replies are lost, and the client would wait for its timeout. */
  wentOffline(): void {
    this.#online = false;
    this.#outages++;
    this.readBudget.shrink();
    this.pullBudget.shrink();
    const error = new NatsUnavailable(this.name);
    for (const reject of this.#onOffline) reject(error);
    this.#onOffline.clear();
  }

  /** Calls the broker. Without a connection it fails at once, so nothing piles up in the client. */
  call<A>(work: (clients: Clients) => Promise<A>): Promise<A> {
    return new Promise((resolve, reject) => {
      if (!this.#online) return reject(new NatsUnavailable(this.name));
      const settle = <T>(how: (outcome: T) => void) => (outcome: T): void => {
        this.#onOffline.delete(reject);
        how(outcome);
      };
      work(this.#clients!).then(settle(resolve), settle(reject));
      this.#onOffline.add(reject);
    });
  }

  /** Completes when the server has dealt with all that was sent before. */
  flush(): Promise<void> {
    return this.call(({ socket }) => socket.flush());
  }

  /** Sends a message, and waits for nothing. It returns false if there is no connection to send it on. */
  tell(subject: string, data: string | Uint8Array, options?: PublishOptions): boolean {
    const socket = this.#online ? this.#clients?.socket : undefined;
    if (socket === undefined || socket.isClosed()) return false;
    socket.publish(subject, data, options);
    return true;
  }

  /** Subscribes. Listeners of one `queue` share the messages out. */
  listen(subject: string, hear: (message: Msg) => void, queue?: string): Listening {
    const leave = (): void => {
      if (this.#listeners.delete(listener)) listener.subscription?.unsubscribe();
    };
    const listener: Listener = { subject, queue, hear, denied: undefined, leave };
    this.#listeners.add(listener);
    this.#subscribe(listener);
    return listener;
  }

  /** Asks again for the subscriptions that the server has refused, since an operator may have permitted them by now. */
  retryDenied(): void {
    for (const listener of this.#listeners) if (listener.denied) this.#subscribe(listener);
  }

  /** Passes on the server's refusal of a subject, which names no message. */
  reportDenied(error: PermissionViolationError): void {
    // A server that withdraws a subscription leaves its queue unnamed, and then the client tells no subscriber.
    for (const listener of error.operation === "subscription" ? this.#listeners : []) {
      if (listener.subject === error.subject) listener.denied = error;
    }
    for (const listener of this.#onDenied) listener(error);
  }

  /** Hears of each refused subject, until the function that it returns is called. */
  onDenied(listener: (error: PermissionViolationError) => void): () => void {
    this.#onDenied.add(listener);
    return () => void this.#onDenied.delete(listener);
  }

  /**
   * Completes when the server has these subscriptions, and permits publishing to the subjects of these probes.
   *
   * @throws `NatsUnavailable`, whose cause names a subject that it has refused.
   */
  async checkAccess(probes: ReadonlyArray<Probe>, subscriptions: ReadonlyArray<Listening> = []): Promise<void> {
    let refusal: Error | undefined;
    const stopHearing = this.onDenied((error) => {
      if (probes.some(({ subject }) => subject === error.subject)) refusal ??= error;
    });
    try {
      for (const { subject, text = "", headers } of probes) this.tell(subject, text, { headers });
      await this.flush();
      // The client reports a refusal a few microtasks after it has read it, which may be after the first flush.
      await this.flush();
    } finally {
      stopHearing();
    }
    refusal ??= subscriptions.find(({ denied }) => denied)?.denied;
    if (refusal) throw new NatsUnavailable(this.name, refusal);
  }

  #subscribe(listener: Listener): void {
    const socket = this.#clients?.socket;
    if (socket === undefined || socket.isClosed()) return;
    listener.subscription?.unsubscribe();
    listener.denied = undefined;
    listener.subscription = socket.subscribe(listener.subject, {
      queue: listener.queue,
      callback(error, message) {
        if (error) listener.denied = error;
        else listener.hear(message);
      },
    });
  }
}
