import * as Cause from "effect/Cause";
import * as Effect from "effect/Effect";
import * as Schedule from "effect/Schedule";
import type * as Scope from "effect/Scope";
import { runWork, Waiters } from "../../../loop/internal.ts";
import {
  abandon,
  type AnyBehavior,
  behaviorOption,
  cellSettings,
  FULL_WEIGHT,
  type RunningCell,
  RunningCellContext,
} from "../../internal.ts";
import { CellInit, Cells, ExecuteId } from "../../mod.ts";
import { NoBehavior, WorkerTimedOut } from "../errors.ts";
import type { Defaults, Setup } from "../messages.ts";
import { packAnyhow } from "../packing.ts";
import { type AnyContext, workerContext } from "./context.ts";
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

  constructor(readonly setup: Setup, readonly outbox: Outbox, readonly end: (error: unknown) => void) {}

  /** Loads the module and runs `init`. */
  get start(): Effect.Effect<Defaults, unknown, Scope.Scope> {
    const { module, environment, cell } = this.setup;
    return Effect.gen({ self: this }, function* () {
      const refuse = (cause: unknown): NoBehavior => new NoBehavior(module, cause);
      const { default: source } = yield* Effect.tryPromise({ try: () => import(module), catch: refuse });
      if (source === undefined) return yield* refuse(new Error("It has no default export"));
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
    cell.unpause();
    if (abandons) abandon(cell);
    this.resume(false);
    return Effect.mapError(cell.network.environment.stop, (it) => it instanceof ExecuteId ? it.cause : it);
  }

  /** Reports a failure. Nothing more is done until `resume`. */
  halt(reason: unknown, atHand: boolean): void {
    if (this.#isStopping) return;
    this.#isHalted = this.#isReported = true;
    this.outbox.add(["failed", packAnyhow(reason), atHand]);
  }

  /** Ends a halt, with the behavior's `recover` or without. */
  resume(recovers: boolean): void {
    this.#isHalted = false;
    this.#resumed.release(Effect.succeed(recovers));
  }

  /** Takes no event and calls no timer until the cell is unpaused. */
  pause(): void {
    if (this.cell?.phase === "running" && !this.#isStopping) this.cell.paused = true;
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
        context = workerContext(this, cell.context!, () => cell.current !== undefined);
        // What `init` left running has nothing to do with an event that the cell happens to be waiting on.
        const early = workerContext(this, inner, () => cell.current !== undefined && this.#guard.isInside);
        return this.guarded(() => behavior.init?.(early), "start");
      },
      process: (event) => {
        const cell = this.cell!;
        const receipt = cell.current!.acknowledger as Receipt; // Only the host sends to this cell.
        // The dispatcher then reads its clock after every event, so a slice never holds two slow ones.
        cell.weight = FULL_WEIGHT;
        if (receipt.span !== undefined) cell.span = eventSpan(this.outbox, cell.id, receipt.span);
        return behavior.process(event, context);
      },
      recover: (reason) => this.#recover(reason, () => this.guarded(() => behavior.recover?.(reason, context))),
      terminate: () => this.guarded(() => behavior.terminate?.(context)),
    };
  }

  /** Has each slice of the cell's work guarded, and what it has finished reported before anything else can run. */
  #adopt(cell: RunningCell): RunningCell {
    const { dispatcher } = cell;
    const runQueued = dispatcher.runQueued.bind(dispatcher);
    dispatcher.runQueued = (goal) => {
      const hasWork = !dispatcher.sliceExpired && (cell.mailbox.events.size > 0 || cell.systemQueue !== undefined);
      if (!hasWork || this.#guard.isInside) runQueued(goal);
      else this.guarded(() => runQueued(goal));
      this.outbox.flush();
    };
    return this.cell = cell;
  }

  #recover(reason: unknown, recover: () => unknown): Effect.Effect<void, never, unknown> {
    if (!this.#isReported) this.halt(reason, false);
    this.#isReported = false;
    const resumed = this.#resumed.waitUnless(() => this.#isHalted ? undefined : this.#resumed.last);
    return Effect.flatMap(resumed, (recovers) => {
      if (!recovers) return Effect.void;
      return Effect.matchCauseEffect(runWork(recover), {
        onSuccess: () => Effect.sync(() => this.outbox.add(["recovered"])),
        onFailure: (cause) => {
          this.outbox.add(["recovered", packAnyhow(Cause.squash(cause))]);
          return this.#isStopping ? Effect.void : Effect.asVoid(this.#resumed.wait);
        },
      });
    });
  }
}
