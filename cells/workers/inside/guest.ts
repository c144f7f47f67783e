import * as Cause from "effect/Cause";
import * as Effect from "effect/Effect";
import * as Schedule from "effect/Schedule";
import type * as Scope from "effect/Scope";
import { RingBuffer, runInSpan, runWork, Waiters } from "../../../loop/internal.ts";
import {
  abandon,
  type AnyBehavior,
  type AnyContext,
  behaviorAdapters,
  behaviorOption,
  cellSettings,
  type RunningCell,
  RunningCellContext,
  warnOfUnrun,
} from "../../internal.ts";
import { CellInit, Cells, ExecuteId } from "../../mod.ts";
import { NoBehavior, WorkerTimedOut } from "../errors.ts";
import type { Defaults, Setup } from "../messages.ts";
import { packAnyhow } from "../packing.ts";
import { WorkerContext } from "./context.ts";
import { Guard } from "./guard.ts";
import type { Outbox } from "./outbox.ts";
import type { Receipt } from "./receipt.ts";
import { eventSpan } from "./telemetry.ts";

/** How far a slice of work can be along when its last event begins, in milliseconds. */
const SLACK = 5;

/**
 * The module's behavior, in a real cell of an environment of the worker's own. That cell never gives up: after each
 * failure it waits for the cell on the other side, whose recovery decides.
 */
export class Guest {
  cell: RunningCell | undefined;
  subscribers: ReadonlyArray<string> = [];
  readonly #guard = new Guard();
  #isHalted = false;
  #isStopping = false;
  /** Whether a failure has been reported whose call of `recover` is still to come. */
  #isReported = false;
  readonly #resumed = new Waiters<boolean>();
  readonly #dueTimers = new RingBuffer<() => void>();

  constructor(readonly setup: Setup, readonly outbox: Outbox, readonly end: (error: unknown) => void) {}

  /** Loads the module and runs `init`. */
  get start(): Effect.Effect<Defaults, unknown, Scope.Scope> {
    const { module, adapter, environment, cell } = this.setup;
    return Effect.gen({ self: this }, function* () {
      const refuse = (cause: unknown): NoBehavior => new NoBehavior(module, cause);
      const { default: given } = yield* Effect.tryPromise({ try: () => import(module), catch: refuse });
      if (given === undefined) return yield* refuse(new Error("It has no default export"));
      if (adapter !== undefined) yield* Effect.tryPromise({ try: () => import(adapter), catch: refuse });
      const source: unknown = adapter === undefined ? given : behaviorAdapters.get(adapter)!(given);
      const made: unknown = typeof source === "function" ? yield* runWork(() => source()) : source;
      const behavior = yield* Effect.try({ try: () => behaviorOption(made), catch: refuse });
      const { capacity, emitTimeout, intensity } = cellSettings(behavior, undefined);
      const onDeadLetter = (): void => {}; // The receipt of each event reports it.
      const env = yield* Cells.environment({
        id: environment,
        stopTimeout: Infinity,
        keepDeadLetters: 0,
        onDeadLetter,
      });
      // The cell on the other side bounds the mailbox.
      const starting = env.startCell(cell, this.#wrap(behavior), { capacity: 2 ** 24, recover: Schedule.forever });
      // Its Effects get no services but those of the worker, and die if they ask for another.
      yield* Effect.mapError(
        starting as Effect.Effect<unknown, unknown>,
        (it) => it instanceof CellInit ? it.cause : it,
      );
      return { capacity, emitTimeout, intensity };
    });
  }

  /** Runs `terminate`, after giving up the work that is left if `abandons` says so. */
  stop(abandons: boolean): Effect.Effect<void, unknown> {
    const cell = this.cell!;
    this.#isStopping = true;
    cell.resume();
    if (abandons) abandon(cell);
    this.resume(false);
    return Effect.mapError(cell.network.environment.stop, (it) => it instanceof ExecuteId ? it.cause : it);
  }

  /** Reports a failure. Nothing more is done until `resume`. */
  halt(reason: unknown, isForEvent: boolean): void {
    if (this.#isStopping) return;
    this.#isHalted = true;
    this.#isReported = true;
    this.outbox.add(["failed", packAnyhow(reason), isForEvent]);
  }

  /** Ends a halt, with the behavior's `recover` or without. */
  resume(recovers: boolean): void {
    this.#isHalted = false;
    this.#resumed.release(Effect.succeed(recovers));
  }

  /** Takes no event and calls no timer until the cell is resumed. */
  pause(): void {
    if (this.cell?.phase === "running" && !this.#isStopping) this.cell.pause();
  }

  /** Reports a due timer. Events that the real cell accepted earlier may not be here yet, so it waits for `fireTimer`. */
  reportDue(enqueue: () => void): void {
    this.#dueTimers.push(enqueue);
    this.outbox.add(["due"], false);
  }

  /** Queues the timer that was reported first. */
  fireTimer(): void {
    const enqueue = this.#dueTimers.shift();
    enqueue();
  }

  /** Makes a call that ends the worker if it holds the thread past the timeout. */
  guarded<T>(call: () => T, waitedFor: "start" | "progress" = "progress"): T | void {
    const timeout = waitedFor === "start" ? this.setup.startTimeout : this.setup.timeout;
    const overrun = (): void => this.end(new WorkerTimedOut(this.setup.cell, waitedFor, timeout));
    return this.#guard.run<T | void>(timeout + SLACK, call, overrun);
  }

  #wrap(behavior: AnyBehavior): AnyBehavior {
    let context: AnyContext;
    return {
      init: (inner) => {
        const cell = this.#adopt(RunningCellContext.cellOf(inner)!);
        context = new WorkerContext(this, cell.context!);
        return this.guarded(() => behavior.init?.(new WorkerContext(this, inner)), "start");
      },
      process: (event) => {
        const cell = this.cell!;
        const receipt = cell.currentEvent!.acknowledger as Receipt; // Only the host sends to this cell.
        // The dispatcher then reads its clock after every event, so a slice never holds two slow ones.
        cell.dispatcher.expectSlow(cell);
        if (receipt.span === undefined) return behavior.process(event, context);
        cell.adoptSpan(eventSpan(this.outbox, cell.id, receipt.span));
        return runInSpan(cell.span, () => behavior.process(event, context));
      },
      recover: (reason) => this.#recover(reason, () => this.guarded(() => behavior.recover?.(reason, context))),
      terminate: () => this.guarded(() => behavior.terminate?.(context)),
    };
  }

  /** Has each slice of the cell's work guarded, and what it has finished reported before anything else can run. */
  #adopt(cell: RunningCell): RunningCell {
    const { dispatcher } = cell;
    dispatcher.aroundRun((run) => {
      if (cell.hasWork && !dispatcher.sliceExpired) this.guarded(run);
      else run();
      this.outbox.flush();
    });
    this.cell = cell;
    return cell;
  }

  #recover(reason: unknown, recover: () => unknown): Effect.Effect<void, never, unknown> {
    if (!this.#isReported) this.halt(reason, false);
    this.#isReported = false;
    const resumed = this.#resumed.waitUnless(() => this.#isHalted ? undefined : this.#resumed.last);
    return Effect.flatMap(resumed, (recovers) => {
      if (!recovers) return Effect.void;
      return Effect.matchCauseEffect(runWork(recover), {
        onSuccess: (result) => {
          warnOfUnrun(this.cell!, "recover", result);
          this.outbox.add(["recovered"]);
          return Effect.void;
        },
        onFailure: (cause) => {
          this.outbox.add(["recovered", packAnyhow(Cause.squash(cause))]);
          return this.#isStopping ? Effect.void : Effect.asVoid(this.#resumed.wait);
        },
      });
    });
  }
}
