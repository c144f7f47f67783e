import { type Context, Effect } from "../../loop/effect.ts";
import { IntrusiveList, type Link, Waiters } from "../../loop/internal.ts";

/** How far a request has come. */
export interface Progress {
  readonly method: string;
  /** Has the pattern that matched, which a `custom` router may find only later. */
  readonly match: { readonly route: string | undefined };
  /** When it came in, by `performance.now`. */
  readonly began: number;
  /** Whether it has its response. */
  answered: boolean;
}

/** What a stop and the inspector need of a request that is still open. */
export interface OpenRequest extends Link<OpenRequest> {
  readonly progress: Progress | undefined;
  /** Ends its event stream or socket, if it has one. */
  drain(): void;
  /** Gives it up. */
  interrupt(): void;
}

/** How long the finalizers of interrupted requests may take. */
const FINALIZER_MILLIS = 5000;

/** The requests of a handler, or of one life of a server, that are not over yet. One answered at once is never here. */
export class InFlightRequests {
  readonly #open = new IntrusiveList<OpenRequest>();
  readonly #idlers = new Waiters();
  #draining = false;

  constructor(readonly services: Context.Context<never>) {}

  /** Whether stopping has begun. */
  get draining(): boolean {
    return this.#draining;
  }

  /** Completes when no request is open. */
  get idle(): Effect.Effect<void> {
    return this.#idlers.waitUnless(() => this.#open.size === 0 ? Effect.void : undefined);
  }

  /** The progress of the open requests that keep track of it. */
  get progress(): Progress[] {
    return this.#open.list().flatMap(({ progress }) => progress ?? []);
  }

  add(request: OpenRequest): void {
    this.#open.add(request);
  }

  remove(request: OpenRequest): void {
    this.#open.remove(request);
    if (this.#open.size === 0 && this.#idlers.size > 0) this.#idlers.release(Effect.void);
  }

  /** Ends event streams and sockets, which would never end by themselves. */
  drain(): void {
    if (this.#draining) return;
    this.#draining = true;
    for (const request of this.#open.list()) request.drain();
  }

  /** Gives up on all that is open. */
  interrupt(): void {
    for (const request of this.#open.list()) request.interrupt();
  }

  /**
   * Drains, waits up to `millis` for `closed` and for the requests, and then interrupts the rest. It returns whether
   * they ended in time. `owner` is the subject of its warnings.
   */
  finish(owner: string, millis: number, closed: Effect.Effect<void> = Effect.void): Effect.Effect<boolean> {
    return Effect.gen({ self: this }, function* () {
      this.drain();
      if (yield* endsWithin(millis, Effect.andThen(closed, this.idle))) return true;
      const open = this.#open.size;
      if (open > 0) {
        yield* Effect.logWarning(`${owner} interrupts the requests that outlasted its drainTimeout: ${open}`);
      }
      this.interrupt();
      const finalized = yield* endsWithin(FINALIZER_MILLIS, this.idle);
      if (!finalized) yield* Effect.logWarning(`${owner} gave up on the finalizers of its requests`);
      return false;
    });
  }
}

/** Waits up to `millis` for something, and returns whether it came. */
export function endsWithin(millis: number, wait: Effect.Effect<void>): Effect.Effect<boolean> {
  return Effect.map(Effect.timeoutOption(Effect.interruptible(wait), millis), (result) => result._tag === "Some");
}
