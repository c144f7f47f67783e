import { setTimeout as sleep } from "node:timers/promises";
import { growingPauses } from "../../loop/internal.ts";
import { Connection } from "./connection.ts";
import type { Endpoint } from "./endpoint.ts";

/** Each session has a channel of its own, named by this and its address. */
export const CHANNEL = "tidewell_";

const pauseAfter = growingPauses(50, 5000);

/** Listens for a session's signals, and connects again for as long as it is open. Nothing is lost without it. */
export class Signals {
  isListening = false;
  readonly listeners: Array<() => void> = [];
  readonly #closing = new AbortController();
  readonly #ended: Promise<void>;
  #connection: Connection | undefined;

  /** Unless `isDirect` vouches for the endpoint, it is first checked for a pooler. */
  constructor(readonly endpoint: Endpoint, readonly isDirect: boolean, readonly address: string) {
    this.#ended = this.#run();
  }

  async close(): Promise<void> {
    this.#closing.abort();
    await this.#connection?.close();
    await this.#ended;
  }

  async #run(): Promise<void> {
    const { signal } = this.#closing;
    for (let failures = 1; !signal.aborted; failures++) {
      const connection = this.#connection = new Connection(this.endpoint);
      try {
        await connection.open();
        // Behind a pooler, LISTEN would stay on a server connection that goes on to serve other clients.
        if (!this.isDirect && await connection.isPooled()) return;
        await connection.listen(CHANNEL + this.address, () => {
          this.isListening = true;
          failures = 1;
          this.#notify();
        });
      } catch {
        // The session's own calls report an outage.
      } finally {
        await connection.close();
      }
      if (this.isListening) {
        this.isListening = false;
        this.#notify();
      }
      await sleep(pauseAfter(failures), undefined, { signal, ref: false }).catch(() => {});
    }
  }

  #notify(): void {
    if (this.#closing.signal.aborted) return;
    for (const listener of this.listeners) listener();
  }
}
