/**
 * Owns the lifetime of one request: its scope, fibers, signal and deadline. The dispatcher makes one for each request,
 * and `delivery.ts` ends it.
 *
 * Nothing is made until something asks for it. `end` takes effect once, and runs the cleanup in the request's own async
 * context. A stopping server waits for the request from its first `hold` to the last `release`.
 */
import { Cause, Clock, Context, Effect, Exit, Fiber, Scope } from "../../loop/effect.ts";
import { type Failure, fork, logFailure, monotonicMillis, runInAsyncContext, settleWork } from "../../loop/internal.ts";
import { unwrapped } from "../http/errors.ts";
import { IS_OLDER_DENO } from "../http/native.ts";
import type { Arrival } from "./arrival.ts";
import type { InFlightRequests, OpenRequest, Progress } from "./in_flight_requests.ts";
import type { Target } from "./target.ts";

/** When a request is given up, on the clock of `Exchange.now`. */
export interface Deadline {
  readonly dueAt: number;
  /** What the client and the signal are told. */
  readonly detail: string;
}

/**
 * How long a request waits before its client is watched. Only `request.signal` tells of a client that leaves before
 * the answer, and under `Deno.serve` touching it costs more than the rest of a request, so quick ones do without.
 */
const WATCH_AFTER_MILLIS = 20;

/** The lifetime of one request. */
export class Exchange implements OpenRequest {
  /** Its neighbours in `InFlightRequests`. */
  previous: OpenRequest | undefined;
  next: OpenRequest | undefined;
  /** Why the request was given up, if it was. */
  abandoned: DOMException | undefined;
  /** The latest error that a handler or middleware has failed with. */
  failure: Failure | undefined;
  /** Set only while somebody listens to the server's requests. */
  progress: Progress | undefined;
  /** Whether a health probe has answered, whose 503 tells of another part's trouble and is no failure of its route. */
  isProbe = false;
  /** Told if the body fails after the response has been handed over. Set only while somebody listens. */
  onBodyFailed: ((failure: Failure) => void) | undefined;
  /** What the body has failed with. An event stream can do that before its response is handed over. */
  bodyFailure: Failure | undefined;
  /** Whether the request is over, though its finalizers may still run. */
  ended = false;
  /** Set once the connection is a WebSocket. Answering with anything else would close the server. */
  upgraded: Response | undefined;
  /** Starts the time that a socket from `context.upgrade` has to open. */
  onUpgradeSent: (() => void) | undefined;
  /** Ends a stream or socket when the server begins to stop. */
  onDrain: (() => void) | undefined;
  /** Cuts the answer off when the server's time is up. */
  onInterrupt: (() => void) | undefined;
  #deadlines: Set<Deadline> | undefined;
  #hasOwnServices = false;
  #scope: Scope.Closeable | undefined;
  #services: Context.Context<never> | undefined;
  #fibers: Set<Fiber.Fiber<unknown, unknown>> | undefined;
  #controller: AbortController | undefined;
  /** Undefined before the client is watched, and null once there is no more need. */
  #unwatch: (() => void) | undefined | null;
  #holds = 0;

  constructor(readonly arrival: Arrival, readonly target: Target, readonly inFlight: InFlightRequests) {}

  /** The request as it came in. */
  get request(): Request {
    return this.arrival.request;
  }

  /** Whether the request came from `Deno.serve`, and not from a test or another framework. */
  get overSocket(): boolean {
    return this.arrival.overSocket;
  }

  /** Whether anything would notice the end of the request. */
  get hasResources(): boolean {
    return this.#controller !== undefined || (this.#scope !== undefined && this.#scope.state._tag === "Open");
  }

  /** What to blame for a status from 500 up: an error, or else the reason why the request was given up. */
  get reasonForFailure(): Failure | undefined {
    return this.failure ?? (this.abandoned && { error: this.abandoned });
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

  /** Whether `provide` has been called. If not, `inFlight.services` lacks only the scope, and costs nothing. */
  get hasOwnServices(): boolean {
    return this.#hasOwnServices;
  }

  /** Adds a service, such as a span, for the Effects that the request runs from now on. */
  provide<I, S>(key: Context.Key<I, S>, service: NoInfer<S>): void {
    this.#services = Context.add(this.services, key, service);
    this.#hasOwnServices = true;
  }

  get signal(): AbortSignal {
    this.checkDeadline();
    this.#controller ??= new AbortController();
    if (this.abandoned) this.#controller.abort(this.abandoned);
    this.watchClient();
    return this.#controller.signal;
  }

  /** The value of some work: at once, by return or throw, unless the work has to wait. */
  settle(work: unknown): unknown {
    return settleWork(work, this);
  }

  /** Runs an Effect for `settle`, as a fiber that ends with the request. */
  runEffect(work: Effect.Effect<unknown, unknown, unknown>): unknown {
    if (Exit.isExit(work)) return this.#valueOf(work);
    const fiber = fork(this.services, this.ended ? Effect.interrupt : work);
    const exit = fiber.pollUnsafe();
    if (exit !== undefined) return this.#valueOf(exit);
    this.#fibers ??= new Set();
    const fibers = this.#fibers.add(fiber);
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
      if (!signal.aborted) return;
      queueMicrotask(() => {
        if (this.#unwatch) onAbort();
      });
    };
    if (!this.overSocket) return listen();
    const timer = setTimeout(listen, WATCH_AFTER_MILLIS);
    const unwatch = (): void => clearTimeout(timer);
    this.#unwatch = unwatch; // By way of a name, for the reason that `deliverLater` gives.
  }

  /** Notes that the answer will take a while. An older Deno tells of a client's leaving only if it was asked before. */
  expectWait(): void {
    if (IS_OLDER_DENO && this.overSocket && this.upgraded === undefined) void this.request.signal;
  }

  /** Adds a deadline for `checkDeadline`, and returns the function that lifts it. */
  addDeadline(deadline: Deadline): () => void {
    this.#deadlines ??= new Set();
    const deadlines = this.#deadlines.add(deadline);
    return () => deadlines.delete(deadline);
  }

  /** Gives the request up if a deadline has passed. A busy event loop runs the timer late. */
  checkDeadline(): void {
    if (this.#deadlines === undefined || this.abandoned) return;
    const passed = [...this.#deadlines].find(({ dueAt }) => this.now >= dueAt);
    if (passed) this.abandon(new DOMException(passed.detail, "TimeoutError"));
  }

  /** Stops watching, since Deno aborts `request.signal` after a success too. */
  unwatchClient(): void {
    this.#unwatch?.();
    this.#unwatch = null;
  }

  /** Aborts the signal. The fibers are interrupted at the end, so that middleware can still answer. */
  abandon(reason: DOMException): void {
    this.abandoned ??= reason;
    this.#inOwnContext(() => this.#controller?.abort(this.abandoned));
  }

  /** Ends the request because nobody is left to read its answer. */
  leave(why = "The client has left"): void {
    if (this.ended) return;
    this.abandon(new DOMException(why, "AbortError"));
    this.end();
  }

  /** Ends the request's event stream or socket, because the server has begun to stop. */
  drain(): void {
    this.#inOwnContext(() => this.onDrain?.());
  }

  /** Ends the request because the server will wait no longer. */
  interrupt(): void {
    this.leave("The server has stopped");
    this.#inOwnContext(() => this.onInterrupt?.());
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
    const fiber = this.#inOwnContext(() => fork(this.inFlight.services, closing, { uninterruptible: true }));
    fiber.addObserver((closed) => this.conclude("A finalizer of a request failed", closed));
  }

  #inOwnContext<A>(call: () => A): A {
    return runInAsyncContext(this.arrival.asyncContext, call);
  }

  /** Releases the hold of work that nobody waited for, and logs its failure. */
  conclude(what: string, exit: Exit.Exit<unknown, unknown>): void {
    if (exit._tag === "Failure") this.report(what, Cause.squash(exit.cause));
    this.release();
  }

  /** Logs a failure, unless it is caused by giving the request up. */
  report(what: string, error: unknown): void {
    if (!this.isCausedByAbort(error)) logFailure(this.#services ?? this.inFlight.services, "Error", what, error);
  }

  /** Notes that a streamed body has ended early, unless the cause is that the request was given up. */
  noteBodyFailure(error: unknown): void {
    if (this.bodyFailure !== undefined || this.isCausedByAbort(error)) return;
    this.bodyFailure = { error };
    this.onBodyFailed?.(this.bodyFailure);
  }

  /** Whether an error says no more than that the request was given up. */
  isCausedByAbort(error: unknown): boolean {
    if (this.abandoned === undefined) return false;
    const inner = unwrapped(error);
    return inner === this.abandoned || (inner instanceof Error && inner.name === "AbortError");
  }

  /** Makes a stopping server wait, until the matching `release`. */
  hold(): void {
    this.#holds++;
    if (this.#holds === 1) this.inFlight.add(this);
  }

  release(): void {
    this.#holds--;
    if (this.#holds === 0) this.inFlight.remove(this);
  }
}
