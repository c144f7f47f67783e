import { Cause, Effect, Schedule, type Scope } from "../../../loop/effect.ts";
import { RingBuffer, runInSpan, runWork, Waiters } from "../../../loop/internal.ts";
import { InvalidOption } from "../../../loop/mod.ts";
import {
  abandon,
  type AnyBehavior,
  type AnyContext,
  Attempt,
  behaviorAdapters,
  behaviorOption,
  cellBehind,
  cellSettings,
  type Envelope,
  isBuiltIn,
  keyedSpecOf,
  MemoryExecutor,
  type RunningCell,
  warnOfUnrun,
} from "../../internal.ts";
import { CellInit, Cells, ExecuteId, NotDurable } from "../../mod.ts";
import { BegunMark } from "../begun_mark.ts";
import { NoBehavior, WorkerTimedOut } from "../errors.ts";
import { type Defaults, GRACE, type Setup } from "../messages.ts";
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
 * failure it waits for the cell on the other side, whose recovery decides. Where that cell has options for I/O, this
 * one has an executor too, for its share of `concurrency` alone, and recovers without waiting.
 */
export class Guest {
  cell: RunningCell | undefined;
  executor: MemoryExecutor | undefined;
  readonly mark: BegunMark;
  subscribers: ReadonlyArray<string> = [];
  readonly #guard = new Guard();
  #isHalted = false;
  #isStopping = false;
  /** How many failures have been reported whose calls of `recover` are still to come. */
  #reported = 0;
  /** The attempts that have not begun, by their numbers. */
  readonly #unbegun = new Map<number, Receipt>();
  readonly #resumed = new Waiters<boolean>();
  readonly #dueTimers = new RingBuffer<() => void>();

  constructor(readonly setup: Setup, readonly outbox: Outbox, readonly end: (error: unknown) => void) {
    this.mark = new BegunMark(setup.mark);
  }

  /** Loads the module and runs `init`. */
  get start(): Effect.Effect<Defaults, unknown, Scope.Scope> {
    const { module, adapter, environment, cell, attempts } = this.setup;
    return Effect.gen({ self: this }, function* () {
      const refuse = (cause: unknown): NoBehavior => new NoBehavior(module, cause);
      const { default: given } = yield* Effect.tryPromise({ try: () => import(module), catch: refuse });
      if (given === undefined) return yield* refuse(new Error("It has no default export"));
      if (adapter !== undefined) yield* Effect.tryPromise({ try: () => import(adapter), catch: refuse });
      const source: unknown = adapter === undefined ? given : behaviorAdapters.get(adapter)!(given);
      const made: unknown = typeof source === "function" ? yield* runWork(() => source()) : source;
      const behavior = yield* Effect.try({ try: () => behaviorOption(made), catch: refuse });
      const { capacity, emitTimeout, intensity } = cellSettings(behavior, undefined);
      if (attempts) checkFit(behavior, this.setup);
      const onDeadLetter = (): void => {}; // The receipt of each event reports it.
      const env = yield* Cells.environment({
        id: environment,
        stopTimeout: Infinity,
        keepDeadLetters: 0,
        onDeadLetter,
      });
      // The cell on the other side bounds the mailbox.
      const options = { capacity: 2 ** 24, recover: Schedule.forever };
      // No receipt ever expires. The option gives the cell an executor even at a concurrency of 1.
      const work = attempts && { concurrency: attempts.concurrency, dropExpired: true };
      const starting = env.startCell(cell, this.#wrap(behavior), { ...options, ...work });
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

  accept(event: Envelope, receipt: Receipt): void {
    if (this.executor !== undefined) this.#unbegun.set(receipt.number, receipt);
    this.cell!.mailbox.deliver(event);
  }

  /** Gives up an attempt, unless it has ended already. */
  abort(number: number, reason: unknown): void {
    const executor = this.executor!;
    const unbegun = this.#unbegun.get(number);
    if (unbegun !== undefined) unbegun.isAborted = true;
    const running = executor.attempts.find(({ currentEvent }) =>
      currentEvent && receiptOf(currentEvent).number === number
    );
    if (running !== undefined) executor.abort(running, reason);
  }

  reportDone(number: number): void {
    this.outbox.add(this.executor === undefined ? 1 : ["done", number]);
  }

  /** Reports the failure of an event, or else of a timer. A worker without attempts does no more until `resume`. */
  reportFailure(reason: unknown, number: number | undefined): void {
    if (this.#isStopping) return;
    this.#isHalted = this.executor === undefined;
    this.#reported++;
    this.outbox.add(["failed", packAnyhow(reason), number]);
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
  guarded<T>(call: () => T, waitedFor: "start" | "progress" = "progress", most = Infinity): T | void {
    const timeout = Math.min(most, waitedFor === "start" ? this.setup.startTimeout : this.setup.timeout);
    const overrun = (): void => this.end(new WorkerTimedOut(this.setup.cell, waitedFor, timeout));
    return this.#guard.run<T | void>(timeout + SLACK, call, overrun);
  }

  #wrap(behavior: AnyBehavior): AnyBehavior {
    let context: AnyContext;
    return {
      init: (inner) => {
        const cell = this.#adopt(cellBehind(inner)!);
        context = new WorkerContext(this, cell.context!);
        return this.guarded(() => behavior.init?.(new WorkerContext(this, inner)), "start");
      },
      process: (event, inner) => {
        const cell = this.cell!;
        const attempt = inner instanceof Attempt ? inner : undefined;
        const receipt = receiptOf((attempt ?? cell).currentEvent!);
        if (!this.#begin(receipt)) return undefined;
        // The dispatcher then reads its clock after every event, so a slice never holds two slow ones.
        cell.dispatcher.expectSlow(cell);
        const own = attempt ? new WorkerContext(this, attempt, receipt) : context;
        if (receipt.details?.span === undefined) return behavior.process(event, own);
        const span = eventSpan(this.outbox, cell.id, receipt.details.span);
        (attempt ?? cell).adoptSpan(span);
        return runInSpan(span, () => behavior.process(event, own));
      },
      recover: (reason) => this.#recover(reason, () => this.guarded(() => behavior.recover?.(reason, context))),
      terminate: () => this.guarded(() => behavior.terminate?.(context)),
    };
  }

  /** Returns whether an event is to run. */
  #begin(receipt: Receipt): boolean {
    if (!this.mark.begin(receipt.number)) return false;
    if (this.executor === undefined) return true;
    this.#unbegun.delete(receipt.number);
    if (receipt.details?.announces) {
      this.outbox.add(["begun", receipt.number], false);
      this.outbox.flush();
    }
    return !receipt.isAborted;
  }

  /** Has each slice of the cell's work guarded, and what it has finished reported before anything else can run. */
  #adopt(cell: RunningCell): RunningCell {
    const { dispatcher, executor } = cell;
    const most = (this.setup.attempts?.timeout ?? Infinity) + GRACE;
    dispatcher.aroundRun((run) => {
      if (cell.hasWork && !dispatcher.sliceExpired) this.guarded(run, "progress", most);
      else run();
      this.outbox.flush();
    });
    this.cell = cell;
    this.executor = executor instanceof MemoryExecutor ? executor : undefined;
    return cell;
  }

  #recover(reason: unknown, recover: () => unknown): Effect.Effect<void, never, unknown> {
    if (this.#reported === 0) this.reportFailure(reason, undefined);
    this.#reported = Math.max(0, this.#reported - 1);
    const resumed = this.executor === undefined
      ? this.#resumed.waitUnless(() => this.#isHalted ? undefined : this.#resumed.last)
      : Effect.succeed(!this.#isStopping);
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

function receiptOf(event: Envelope): Receipt {
  return event.acknowledger as Receipt; // Only the host sends to the worker's cell.
}

/** Throws if the cell's options for I/O would put the behavior's state at risk. */
function checkFit(behavior: AnyBehavior, { cell, attempts }: Setup): void {
  const { concurrency, isDurable } = attempts!;
  const isKeyed = keyedSpecOf(behavior) !== undefined;
  if (isDurable && (isKeyed || behavior.save !== undefined)) {
    throw new NotDurable(cell, "keep the state of a behavior in workers", "Keep the state in a cell of its own");
  }
  if (concurrency > 1 && (isKeyed || isBuiltIn(behavior))) {
    const expected = "1 for each worker, where the module's behavior is a built-in one with a state";
    throw new InvalidOption("concurrency", expected, concurrency);
  }
}
