import type * as Context from "effect/Context";
import * as Effect from "effect/Effect";
import { Waiters } from "../../loop/internal.ts";
import type { Exchange } from "./exchange.ts";

/** The requests of a handler, or of one life of a server, that are not over yet. One answered at once is never here. */
export class InFlightRequests {
  readonly open: Set<Exchange> = new Set();
  /** Whether stopping has begun. */
  draining = false;
  readonly #idlers = new Waiters();

  constructor(readonly services: Context.Context<never>) {}

  /** Completes when no request is open. */
  get idle(): Effect.Effect<void> {
    return this.#idlers.waitUnless(() => this.open.size === 0 ? Effect.void : undefined);
  }

  forget(exchange: Exchange): void {
    this.open.delete(exchange);
    if (this.open.size === 0) this.#idlers.release(Effect.void);
  }

  /** Ends event streams and sockets, which would never end by themselves. */
  drain(): void {
    this.draining = true;
    for (const exchange of [...this.open]) exchange.onDrain?.();
  }

  /** Gives up on all that is open. */
  interrupt(): void {
    for (const exchange of [...this.open]) exchange.interrupt();
  }
}
