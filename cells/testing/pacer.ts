import type { TestClock } from "effect/testing/TestClock";
import { type Clock, type Duration, Effect } from "../../loop/effect.ts";
import { millisOption } from "../../loop/internal.ts";
import { InvalidOption } from "../../loop/mod.ts";
import { invocationOf } from "../kernel/backpressure.ts";
import { type RunningCell, State } from "../kernel/cell.ts";
import { CellTimeout } from "../api/errors.ts";
import { DurableExecutor } from "../durable/durable_executor.ts";
import { noteUse } from "../durable/start_gate.ts";
import type { Executor } from "../kernel/executor.ts";
import type { Network } from "../kernel/network.ts";
import { WorkflowExecutor } from "../workflow/workflow_executor.ts";

/** How many turns of the event loop a wait takes before it goes over to sleeping between its looks. */
const EAGER_TURNS = 50;

/** Keeps a test clock and a network in step: the clock moves only while no behavior can do anything without it. */
export class Pacer {
  /** The calls of behaviors that are asleep, once for each sleep. */
  readonly #sleepers: object[] = [];
  /** The attempts that have outlasted the patience, and are left to their cell's `timeout`. */
  readonly #hung = new WeakSet<object>();

  /** It is set before the first wait. */
  network!: Network;
  /** Set once that network has crashed. A call that is under way then ends, and moves the clock no more. */
  isOver = false;

  constructor(readonly clock: TestClock, readonly patience: number) {}

  /** The clock for behaviors. It notes who sleeps, which is how a wait for time is told from a wait for I/O. */
  get watchingClock(): Clock.Clock {
    const { clock } = this;
    const sleep: Clock.Clock["sleep"] = (duration) =>
      Effect.withFiber((fiber) => {
        const invocation = invocationOf(fiber.context);
        if (invocation === undefined) return clock.sleep(duration);
        this.#sleepers.push(invocation);
        const wake = Effect.sync(() => this.#sleepers.splice(this.#sleepers.indexOf(invocation), 1));
        return Effect.ensuring(clock.sleep(duration), wake);
      });
    return { ...clock, sleep };
  }

  /** Waits until no behavior is at work. It throws `CellTimeout` when its patience runs out. */
  async settle(): Promise<void> {
    const working = await this.#waitForWork();
    if (working) throw new CellTimeout(working.id, "stop", this.patience);
  }

  /** Moves the clock from one timer to the next. */
  async advance(duration: Duration.Input): Promise<void> {
    const millis = millisOption("duration", duration);
    if (millis === Infinity) throw new InvalidOption("duration", "finite", duration);
    const target = this.clock.currentTimeMillisUnsafe() + millis;
    noteUse(this.network, "wait");
    await this.settle();
    for (let time = -Infinity; !this.isOver && (time < target || this.#nextTimer <= target);) {
      time = Math.min(this.#nextTimer, target);
      await Effect.runPromise(this.clock.setTime(time));
      await this.settle();
    }
  }

  /** Waits for a call, and moves the clock whenever nothing else can bring its end nearer. */
  async through<A>(call: Promise<A>, needsTime: () => boolean = () => true): Promise<A> {
    let isDone = false;
    const done = (): void => {
      isDone = true;
    };
    call.then(done, done);
    // A behavior that outlasts the patience is left to the timeouts of the environment.
    for (await this.#waitForWork(); !isDone; await this.#waitForWork()) {
      if (this.#nextTimer === Infinity || !needsTime()) await pause();
      else await Effect.runPromise(this.clock.setTime(this.#nextTimer));
    }
    return call;
  }

  get #nextTimer(): number {
    return this.clock.stateUnsafe().sleeps[0]?.[0] ?? Infinity;
  }

  /** Gives the cell that is still at work when the patience runs out. */
  async #waitForWork(): Promise<RunningCell | undefined> {
    let deadline = performance.now() + this.patience;
    // Two quiet turns in a row, since one cell's end hands over to the next step through the scheduler.
    for (let turn = 0, quiet = 0; quiet < 2 && !this.isOver; turn++) {
      await (turn < EAGER_TURNS ? Effect.runPromise(Effect.yieldNow) : pause());
      const working = [...this.network.cells.values(), ...this.network.leaving].find((cell) => this.#isAtWork(cell));
      quiet = working ? 0 : quiet + 1;
      if (!working || turn < EAGER_TURNS || performance.now() <= deadline) continue;
      if (!this.#leaveToTimeout(working)) return working;
      deadline = performance.now() + this.patience;
    }
  }

  #isAtWork(cell: RunningCell): boolean {
    if (cell.state === State.Queued) return true;
    if (this.#attemptsAtWork(cell).length > 0) return true;
    if (cell.executor instanceof DurableExecutor && cell.executor.worker.committer.isWoken) return true;
    if (cell.state !== State.Parked && cell.phase !== "starting" && !cell.isTerminating) return false;
    return !this.#isWaiting(cell.invocation);
  }

  #attemptsAtWork({ executor }: RunningCell): Executor["attempts"] {
    const attempts = executor instanceof WorkflowExecutor ? executor.atWork : executor?.attempts ?? [];
    return attempts.filter((attempt) => !this.#hung.has(attempt) && !this.#isWaiting(attempt.invocation));
  }

  /** Whether a call waits for the clock or for another cell. */
  #isWaiting(invocation: { readonly waits: ReadonlySet<unknown> } | undefined): boolean {
    return invocation !== undefined && (this.#sleepers.includes(invocation) || invocation.waits.size > 0);
  }

  /** Stops waiting for a cell's attempts if the clock can end them, and returns whether it has. */
  #leaveToTimeout(cell: RunningCell): boolean {
    const attempts = this.#attemptsAtWork(cell).filter(({ deadline }) =>
      deadline ?? cell.settings.work!.timeout < Infinity
    );
    for (const attempt of attempts) this.#hung.add(attempt);
    return attempts.length > 0;
  }
}

function pause(): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, 1));
}
