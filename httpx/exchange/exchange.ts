import * as Cause from "effect/Cause";
import * as Clock from "effect/Clock";
import * as Context from "effect/Context";
import * as Effect from "effect/Effect";
import * as Exit from "effect/Exit";
import * as Fiber from "effect/Fiber";
import * as Scope from "effect/Scope";
import { fork, isPromiseLike, logFailure, monotonicMillis } from "../../loop/internal.ts";
import type { Target } from "./target.ts";
import type { InFlightRequests } from "./in_flight_requests.ts";

/** What `Deno.serve` gives a handler beside the request. */
export interface ConnectionInfo {
  /** The other end of the connection. */
  readonly remoteAddr?: { readonly transport?: string; readonly hostname?: string; readonly port?: number };
  /** Settles when the response has been sent. */
  readonly completed?: Promise<void>;
}

/**
 * How long a request waits before its client is watched. Only `request.signal` tells of a client that leaves before
 * the answer, and under `Deno.serve` touching it costs more than the rest of a request, so quick ones do without.
 */
const WATCH_AFTER_MILLIS = 20;

/** The lifetime of one request: its scope, its fibers and its signal. Each is made only if something asks for it. */
export class Exchange {
  /** Why the request was given up, if it was. */
  abandoned: DOMException | undefined;
  /** Whether the request is over, though its finalizers may still run. */
  ended = false;
  /** Set once the connection is a WebSocket. Answering with anything else would close the server. */
  upgraded: Response | undefined;
  /** Ends a stream or socket when the server begins to stop. */
  onDrain: (() => void) | undefined;
  /** Cuts the answer off when the server's time is up. */
  onInterrupt: (() => void) | undefined;
  #scope: Scope.Closeable | undefined;
  #services: Context.Context<never> | undefined;
  #fibers: Set<Fiber.Fiber<unknown, unknown>> | undefined;
  #controller: AbortController | undefined;
  /** Undefined before the client is watched, and null once there is no more need. */
  #unwatch: (() => void) | undefined | null;
  #holds = 0;

  constructor(
    /** The request as it came in. */
    readonly request: Request,
    readonly info: ConnectionInfo | undefined,
    readonly target: Target,
    readonly inFlight: InFlightRequests,
  ) {}

  /** Whether the request came from `Deno.serve`, and not from a test or another framework. */
  get overSocket(): boolean {
    return typeof this.info === "object" && this.info !== null && "completed" in this.info;
  }

  /** Whether anything would notice the end of the request. */
  get hasResources(): boolean {
    return this.#controller !== undefined || (this.#scope !== undefined && this.#scope.state._tag === "Open");
  }

  get clock(): Clock.Clock {
    return Context.get(this.inFlight.services, Clock.Clock);
  }

  /** Milliseconds, for measuring spans. */
  get now(): number {
    return monotonicMillis(this.clock);
  }

  get scope(): Scope.Scope {
    if (this.#scope === undefined) {
      this.#scope = Scope.makeUnsafe();
      if (this.ended) Scope.closeUnsafe(this.#scope, Exit.void);
    }
    return this.#scope;
  }

  /** The server's services, with the request's scope. */
  get services(): Context.Context<never> {
    return this.#services ??= Context.add(this.inFlight.services, Scope.Scope, this.scope);
  }

  set services(services: Context.Context<never>) {
    this.#services = services;
  }

  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    if (this.abandoned) this.#controller.abort(this.abandoned);
    this.watchClient();
    return this.#controller.signal;
  }

  /** The value of some work: at once, by return or throw, unless the work has to wait. */
  settle(work: unknown): unknown {
    if (!Effect.isEffect(work)) {
      return isPromiseLike(work) ? Promise.resolve(work).then((value) => this.settle(value)) : work;
    }
    if (Exit.isExit(work)) return this.#valueOf(work);
    const fiber = fork(this.services, this.ended ? Effect.interrupt : work);
    const exit = fiber.pollUnsafe();
    if (exit !== undefined) return this.#valueOf(exit);
    const fibers = (this.#fibers ??= new Set()).add(fiber);
    this.watchClient();
    return new Promise<Exit.Exit<unknown, unknown>>((resolve) => fiber.addObserver(resolve)).then((exit) => {
      fibers.delete(fiber);
      return this.#valueOf(exit);
    });
  }

  #valueOf(exit: Exit.Exit<unknown, unknown>): unknown {
    if (exit._tag === "Success") return exit.value;
    throw this.abandoned && Cause.hasInterruptsOnly(exit.cause) ? this.abandoned : Cause.squash(exit.cause);
  }

  /** Ends the request if its client leaves before the answer. */
  watchClient(): void {
    if (this.#unwatch !== undefined) return;
    const listen = (): void => {
      const signal = this.request.signal;
      const onAbort = (): void => this.leave();
      signal.addEventListener("abort", onAbort);
      this.#unwatch = () => signal.removeEventListener("abort", onAbort);
      if (signal.aborted) queueMicrotask(() => this.#unwatch && onAbort());
    };
    if (!this.overSocket) return listen();
    const timer = setTimeout(listen, WATCH_AFTER_MILLIS);
    this.#unwatch = () => clearTimeout(timer);
  }

  /** Stops watching, since Deno aborts `request.signal` after a success too. */
  unwatchClient(): void {
    this.#unwatch?.();
    this.#unwatch = null;
  }

  /** Aborts the signal. The fibers are interrupted at the end, so that middleware can still answer. */
  abandon(reason: DOMException): void {
    this.abandoned ??= reason;
    this.#controller?.abort(this.abandoned);
  }

  /** Ends the request because nobody is left to read its answer. */
  leave(why = "The client has left"): void {
    if (this.ended) return;
    this.abandon(new DOMException(why, "AbortError"));
    this.end();
  }

  /** Ends the request because the server will wait no longer. */
  interrupt(): void {
    this.leave("The server has stopped");
    this.onInterrupt?.();
  }

  /** Interrupts what still runs, and then closes the scope. */
  end(): void {
    if (this.ended) return;
    this.ended = true;
    this.unwatchClient();
    const scope = this.#scope;
    if (scope === undefined) return;
    const exit = this.abandoned ? Exit.interrupt() : Exit.void;
    const closing = this.#fibers?.size
      ? Effect.andThen(Fiber.interruptAll([...this.#fibers]), Scope.close(scope, exit))
      : Scope.closeUnsafe(scope, exit);
    if (closing === undefined) return;
    this.hold();
    fork(this.inFlight.services, closing, { uninterruptible: true }).addObserver((closed) => {
      this.conclude("A finalizer of a request failed", closed);
    });
  }

  /** Releases the hold of work that nobody waited for, and logs its failure. */
  conclude(what: string, exit: Exit.Exit<unknown, unknown>): void {
    if (exit._tag === "Failure") this.report(what, Cause.squash(exit.cause));
    this.release();
  }

  /** Logs a failure, unless it is only the echo of giving the request up. */
  report(what: string, error: unknown): void {
    if (!this.isCausedByAbort(error)) logFailure(this.#services ?? this.inFlight.services, "Error", what, error);
  }

  /** Whether an error says no more than that the request was given up. */
  isCausedByAbort(error: unknown): boolean {
    if (this.abandoned === undefined) return false;
    // `Effect.tryPromise` wraps what the Promise rejected with.
    const inner = Cause.isUnknownError(error) ? error.cause : error;
    return inner === this.abandoned || (inner instanceof Error && inner.name === "AbortError");
  }

  /** Makes a stopping server wait, until the matching `release`. */
  hold(): void {
    if (this.#holds++ === 0) this.inFlight.open.add(this);
  }

  release(): void {
    if (--this.#holds === 0) this.inFlight.forget(this);
  }
}
