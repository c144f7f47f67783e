import { createHash } from "node:crypto";
import { Cause, Effect, Exit } from "../../loop/effect.ts";
import { followWork, isPending, LazySignal } from "../../loop/internal.ts";
import { CellTimeout } from "../api/errors.ts";
import type { Envelope } from "../api/event.ts";
import type { StepContext } from "../api/workflow.ts";
import type { DurableAttempt } from "../durable/durable_attempt.ts";
import type { RunningCell } from "../kernel/cell.ts";
import { type Operation, runningStep } from "./body.ts";
import type { CallRequest } from "./requests.ts";

/** One attempt at a step. What its work emits goes into the outcome of `inner`, which is committed with its result. */
export class StepAttempt {
  exit: Exit.Exit<unknown, unknown> | undefined;
  /** Whether its run wants its result no more. */
  isAborted = false;
  readonly since: number;
  readonly signal: LazySignal = new LazySignal(undefined);

  /** `identity` is what its `id` is made of. */
  constructor(
    readonly cell: RunningCell,
    readonly operation: Operation,
    readonly inner: DurableAttempt,
    readonly number: number,
    readonly identity: ReadonlyArray<unknown>,
    readonly onEnd: () => void,
  ) {
    this.since = inner.now;
  }

  /** `event` is the run's, for its trace. */
  start(event: Envelope): void {
    const { cell, inner, operation: { name, request, waiter } } = this;
    const context = new RunningStep(this);
    const perform = (): unknown =>
      "work" in request
        ? waiter.perform(() => request.work(context), inner)
        : callOutside(cell, request as CallRequest, context.id); // No other is attempted.
    inner.receive(event, false);
    try {
      const work = runningStep.run(name, perform);
      const followed = !isPending(work) ? Exit.succeed(work) : followWork(work, {
        services: () => inner.services,
        value: (value) => this.#end(Exit.succeed(value)),
        error: (error) => this.#end(Exit.fail(error)),
      });
      if (Exit.isExit(followed)) return this.#end(followed);
      inner.fiber = followed;
    } catch (error) {
      return this.#end(Exit.fail(error));
    }
    if ("timeout" in request && request.timeout < Infinity) {
      const { timeout } = request;
      this.inner.deadline = cell.network.timers.after(
        timeout,
        () => this.abandon(new CellTimeout(cell.id, "attempt", timeout)),
      );
    }
  }

  /** Tells its work to stop. A step with an `undo` may succeed all the same, so that one is waited for a while. */
  abort(reason: unknown): void {
    const { network: { timers, settings } } = this.cell;
    const { request } = this.operation;
    if (this.isAborted || this.exit !== undefined) return;
    this.isAborted = true;
    if (!("undo" in request && request.undo)) return this.abandon(reason);
    this.inner.deadline?.cancel();
    this.inner.deadline = timers.after(settings.stopTimeout, () => this.abandon(reason));
    this.signal.abort(reason);
  }

  /** Ends it as a failure, whatever its work goes on to do. */
  abandon(reason: unknown): void {
    if (this.exit !== undefined) return;
    this.#end(Exit.fail(reason));
    this.signal.abort(reason);
    this.inner.interrupt();
  }

  #end(exit: Exit.Exit<unknown, unknown>): void {
    if (this.exit !== undefined) return;
    const failure = exit._tag === "Failure" ? { error: Cause.squash(exit.cause) } : undefined;
    this.exit = exit;
    if (failure) this.inner.abandon(failure.error);
    this.inner.finish(failure);
    this.onEnd();
  }
}

/** Its members are getters, so that they can be destructured and cost nothing until then. */
class RunningStep implements StepContext {
  readonly #step: StepAttempt;

  constructor(step: StepAttempt) {
    this.#step = step;
  }

  get id(): string {
    return createHash("sha256").update(JSON.stringify(this.#step.identity)).digest("hex").slice(0, 32);
  }

  get attempt(): number {
    return this.#step.number;
  }

  get signal(): AbortSignal {
    return this.#step.signal.signal;
  }

  get emit(): StepContext["emit"] {
    return this.#step.inner.emit;
  }

  get send(): StepContext["send"] {
    return this.#step.inner.send;
  }
}

/** Nothing can be committed together with a cell outside the store, so a `call` to one is a step that waits for it. */
function callOutside(
  { network: { environment } }: RunningCell,
  request: CallRequest,
  id: string,
): Effect.Effect<unknown, unknown> {
  const { event: { topic, payload }, options } = request;
  const cell = request.cell as string; // The types were checked at the call.
  return environment.emit(cell, topic, payload, { ...options, id }).pipe(
    Effect.flatMap((isNew) => isNew ? Effect.void : environment.redrive(cell, { ids: [id] })),
    Effect.andThen(environment.resultOf(cell, id)),
    Effect.onInterrupt(() =>
      environment.status === "running" ? Effect.ignore(environment.cancel(cell, { ids: [id] })) : Effect.void
    ),
  );
}
