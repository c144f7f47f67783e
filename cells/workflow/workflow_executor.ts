/**
 * The executor of a workflow. A run is an event, and an attempt at it lasts until the run ends or has to wait.
 *
 * It owns the runs that are in memory, and gives each its ticks. `run.ts` says what those do.
 */
import { Exit } from "../../loop/effect.ts";
import { runWithoutAsyncContext } from "../../loop/internal.ts";
import {
  Batcher,
  CANCELLED,
  type KnownHistory,
  OPEN_STATES,
  PAGE,
  type Report,
  type StoredHistory,
} from "../../store/internal.ts";
import { Cancelled, InvalidPayload } from "../api/errors.ts";
import { Envelope } from "../api/event.ts";
import { FEWEST_DEATHS } from "../durable/crash_guard.ts";
import type { DurableAttempt } from "../durable/durable_attempt.ts";
import { DurableExecutor } from "../durable/durable_executor.ts";
import type { EventData } from "../durable/formats.ts";
import type { Outcome, StoredTask } from "../durable/outcome.ts";
import { Wakeup } from "../durable/wakeup.ts";
import type { Executor } from "../kernel/executor.ts";
import { type Leaving, Run } from "./run.ts";

/** A suspended run stays in memory for so many milliseconds, and among so many, so that a short wait costs no replay. */
const KEPT_FOR = 2000;
const MOST_KEPT = 256;

export class WorkflowExecutor extends DurableExecutor {
  readonly version: number = this.settings.workflow!.version;
  readonly histories: Batcher<KnownHistory, StoredHistory> = new Batcher((runs) => this.#readHistories(runs));
  readonly #runs = new Map<StoredTask, Run>();
  readonly #leavings = new WeakMap<DurableAttempt, Leaving>();
  /** The suspended runs by their serials, oldest first, each with its time on the monotonic clock. */
  readonly #kept = new Map<number, readonly [Run, number]>();
  readonly #sweeper = new Wakeup(this.cell.network, () => this.#sweep());
  readonly #objections = new WeakMap<DurableAttempt, unknown>();
  #mail = new Map<number, number>();
  /** The runs that get the next tick, and those that wait until steps may start. */
  #woken = new Set<Run>();
  readonly #stalled = new Set<Run>();

  /** Whether runs are to go back to the store before their next step. */
  get isGivingBack(): boolean {
    return !this.isFetching || this.worker.status?.isPaused === true;
  }

  /** What a test's clock has to wait for: the steps of the runs, and the runs that can go on by themselves. */
  get atWork(): Executor["attempts"] {
    return [...this.#runs.values()].flatMap((run) => {
      const steps = [...run.steps.attempts.values()].map(({ inner }) => inner);
      return run.attempt && (run.isCalling || this.#woken.has(run)) ? run.attempt : steps;
    });
  }

  /** If not, the run gets a tick when that changes. */
  mayStartSteps(run: Run): boolean {
    if (this.#mayStartSteps()) return true;
    this.#stalled.add(run);
    return false;
  }

  /** How much mail the store has for a run, as far as it has said. */
  mailFor(serial: number): number {
    return this.#mail.get(serial) ?? 0;
  }

  /** Gives a run a tick, once the event loop has turned. */
  wake(run: Run): void {
    if (this.#woken.size === 0) this.cell.dispatcher.later(() => runWithoutAsyncContext(() => this.#tick()));
    this.#woken.add(run);
  }

  /** Cancels the children of a run that has ended. */
  async dismiss(children: ReadonlyArray<readonly [cell: string, id: string]>): Promise<void> {
    const { session, now } = this.worker.committer;
    for (const cell of new Set(children.map(([cell]) => cell))) {
      const ids = children.filter(([it]) => it === cell).map(([, id]) => JSON.stringify(id));
      await session.control(JSON.stringify(cell), "dismiss", { states: OPEN_STATES, ids, key: null }, now);
      this.cell.network.find(cell)?.executor?.refresh();
    }
  }

  warn(problem: string, error: unknown): void {
    this.cell.network.log.warn(() => `The workflow "${this.cell.id}" ${problem}`, error);
  }

  override takeMail(runs: NonNullable<Report["mail"]>): void {
    this.#mail = new Map(runs.map(({ serial, mail }) => [serial, mail]));
    for (const run of this.#runs.values()) if (this.mailFor(run.serial) > run.history.mail.length) this.wake(run);
  }

  override update(): void {
    super.update();
    if (this.#stalled.size === 0 || !(this.isGivingBack || this.#mayStartSteps())) return;
    // One that has a step running is woken by the end of that.
    for (const run of this.#stalled) {
      if (this.isGivingBack && run.steps.attempts.size > 0) continue;
      this.#stalled.delete(run);
      this.wake(run);
    }
  }

  override snapshot(): ReturnType<Executor["snapshot"]> {
    return { ...super.snapshot(), suspended: this.worker.counts.suspended.events };
  }

  override discard(reason: unknown): void {
    this.#kept.clear();
    this.#sweeper.clear();
    super.discard(reason);
  }

  /** The cell's `timeout` is that of each step. */
  protected override timeoutOf(): number {
    return Infinity;
  }

  /** A run that has begun may have steps to undo, and only its history tells. So the run itself weighs an objection. */
  protected override check(attempt: DurableAttempt, data: EventData): void {
    try {
      super.check(attempt, data);
    } catch (error) {
      const row = attempt.task.row!;
      // Its undo kills the process too.
      if (this.worker.fetcher.guard.verdictOn({ ...row, starts: row.starts - FEWEST_DEATHS })) throw error;
      this.#objections.set(attempt, error);
    }
  }

  protected override async conform(attempt: DurableAttempt, data: EventData): Promise<EventData> {
    try {
      return await super.conform(attempt, data);
    } catch (error) {
      this.#objections.set(attempt, error);
      return data;
    }
  }

  protected override async process(attempt: DurableAttempt, event: Envelope): Promise<void> {
    const { serial } = attempt.task.row!;
    const [kept] = this.#kept.get(serial) ?? [];
    // The turns of a series share a row. The body's event takes no answer, since a replay would give that again.
    const run = kept?.event.id === event.id
      ? kept
      : new Run(this, serial, new Envelope(event.topic, event.payload, undefined, undefined, event.span, event.id));
    this.#kept.delete(serial);
    this.#runs.set(attempt.task, run);
    // The read that follows has all mail so far, and the count may be that of a series' last turn.
    if (!attempt.task.isFresh) this.#mail.delete(serial);
    const leaving = await run.resume(attempt, this.#objections.get(attempt));
    this.#leavings.set(attempt, leaving);
    if (leaving.state === "done" && event.acknowledger !== undefined) event.respond(leaving.value);
  }

  protected override succeeded(attempt: DurableAttempt): void {
    const { task } = attempt;
    const leaving = this.#leavings.get(attempt);
    const run = this.#remove(task);
    if (leaving === undefined || leaving.state === "done") return super.succeeded(attempt);
    if (leaving.state === "cancelled") return this.#stageCancel(attempt);
    if (leaving.state === "released") return this.setBack(task, leaving);
    this.setBack(task, { ...leaving, failures: 0 });
    if (!this.isFetching) return;
    this.#kept.set(run!.serial, [run!, this.cell.network.timers.now]);
    this.#sweep();
  }

  /** A run is not tried again: its steps have been. */
  protected override failed(attempt: DurableAttempt, reason: unknown): void {
    const run = this.#runs.get(attempt.task);
    run?.leave(reason);
    attempt.task.isInvalid = reason instanceof InvalidPayload && reason === this.#objections.get(attempt);
    if (!run?.hasFailed || attempt.isAbandoned) this.#remove(attempt.task);
    super.failed(attempt, reason);
    attempt.isRefused = true;
  }

  protected override exhausted(task: StoredTask, reason: unknown): void {
    super.exhausted(task, reason);
    this.#remove(task);
  }

  protected override stageDeath(outcome: Outcome): void {
    super.stageDeath(this.#runs.get(outcome.task!)?.withEntry(outcome, { type: "dead" }, 0) ?? outcome);
  }

  #stageCancel({ outcome, asker, data, task }: DurableAttempt): void {
    outcome.ending = { state: "done", event: undefined, asker, error: CANCELLED };
    outcome.answers = asker && [{ to: asker, outcome: Exit.fail(new Cancelled(this.cell.id)) }];
    outcome.mail = data!.parent && { to: data!.parent, id: task.row!.id, data: CANCELLED };
    this.worker.stage(outcome);
  }

  #remove(task: StoredTask): Run | undefined {
    const run = this.#runs.get(task);
    this.#runs.delete(task);
    if (run !== undefined) this.#stalled.delete(run);
    return run;
  }

  #mayStartSteps(): boolean {
    return this.isFetching && this.worker.mayStart && this.mayEmit;
  }

  #tick(): void {
    const runs = this.#woken;
    this.#woken = new Set();
    for (const run of runs) run.tick();
    this.update();
  }

  #sweep(): void {
    const { now } = this.cell.network.timers;
    for (const [serial, [, since]] of this.#kept) {
      if (this.#kept.size <= MOST_KEPT && now < since + KEPT_FOR) return this.#sweeper.set(since + KEPT_FOR - now);
      this.#kept.delete(serial);
    }
  }

  async #readHistories(runs: ReadonlyArray<KnownHistory>): Promise<StoredHistory[]> {
    const { name, committer: { session } } = this.worker;
    const histories: StoredHistory[] = [];
    while (histories.length < runs.length) {
      histories.push(...await session.readHistories(name, runs.slice(histories.length), PAGE.bytes));
    }
    return histories;
  }
}
