import type { JetStreamClient, JetStreamManager } from "@nats-io/jetstream";
import type { Msg, NatsConnection as Socket, PublishOptions, Subscription } from "@nats-io/nats-core";
import { NatsUnavailable } from "../errors.ts";

/** The server's default limit for a message. */
export const MEBIBYTE = 2 ** 20;

/** Kept free in each message, so that an event still fits with its headers, and as a dead letter with its reason. */
export const HEADROOM = 8192;

/** The official clients, on one socket. */
export interface Clients {
  readonly socket: Socket;
  readonly js: JetStreamClient;
  readonly manager: JetStreamManager;
}

interface Listener {
  readonly subject: string;
  readonly queue: string | undefined;
  readonly hear: (message: Msg) => void;
  subscription?: Subscription;
}

/** The cells' way to the broker. It lasts across the connection's restarts, each of which brings new clients. */
export class Broker {
  online = false;
  /** How often the connection has been lost. What was sent before the last loss may never have arrived. */
  outages = 0;
  /** The most bytes in one event. */
  limit: number = MEBIBYTE - HEADROOM;
  #clients: Clients | undefined;
  readonly #listeners = new Set<Listener>();
  readonly #onOffline = new Set<(error: NatsUnavailable) => void>();

  constructor(readonly name: string, readonly replicas: number, readonly timeout: number) {}

  attach(clients: Clients): void {
    this.#clients = clients;
    this.limit = Math.min(clients.socket.info?.max_payload ?? MEBIBYTE, MEBIBYTE) - HEADROOM;
    this.online = true;
    this.#listeners.forEach((listener) => this.#subscribe(listener));
  }

  detach(): void {
    this.#clients = undefined;
    this.wentOffline();
  }

  /** Fails the calls that are under way. Their replies are lost, and the client would wait for its timeout. */
  wentOffline(): void {
    this.online = false;
    this.outages++;
    const error = new NatsUnavailable(this.name);
    this.#onOffline.forEach((reject) => reject(error));
    this.#onOffline.clear();
  }

  /** Calls the broker. Without a connection it fails at once, so nothing piles up in the client. */
  call<A>(work: (clients: Clients) => Promise<A>): Promise<A> {
    return new Promise((resolve, reject) => {
      if (!this.online) return reject(new NatsUnavailable(this.name));
      const settle = <T>(how: (outcome: T) => void) => (outcome: T): void => {
        this.#onOffline.delete(reject);
        how(outcome);
      };
      work(this.#clients!).then(settle(resolve), settle(reject));
      this.#onOffline.add(reject);
    });
  }

  /** Sends a message, and waits for nothing. It gives false if there is no connection to send it on. */
  tell(subject: string, text: string, options?: PublishOptions): boolean {
    const socket = this.online ? this.#clients?.socket : undefined;
    if (socket === undefined || socket.isClosed()) return false;
    socket.publish(subject, text, options);
    return true;
  }

  /** Subscribes, until the function that it gives is called. Listeners of one `queue` share the messages out. */
  listen(subject: string, hear: (message: Msg) => void, queue?: string): () => void {
    const listener: Listener = { subject, queue, hear };
    this.#listeners.add(listener);
    this.#subscribe(listener);
    return () => {
      if (this.#listeners.delete(listener)) listener.subscription?.unsubscribe();
    };
  }

  #subscribe(listener: Listener): void {
    const socket = this.#clients?.socket;
    if (socket === undefined || socket.isClosed()) return;
    listener.subscription = socket.subscribe(listener.subject, {
      queue: listener.queue,
      // An error here is a missing permission, which the connection logs.
      callback: (error, message) => void (error || listener.hear(message)),
    });
  }
}
