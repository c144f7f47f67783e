import { Effect } from "../../../loop/effect.ts";
import { Waiters } from "../../../loop/internal.ts";
import {
  type Batch,
  CREDIT,
  type EmitReport,
  type Report,
  type ScheduleReport,
  type TelemetryReport,
} from "../messages.ts";

/** A batch is sent at this size, so that both threads have work. */
const BATCH = 128;

/** The debt at which spans and log lines are dropped. It is below the hard limit of emits, to leave those room. */
const SHED_AT = 50_000;

/** The reports that are about to go to the cell, and the credit for them. */
export class Outbox {
  /** How many messages with progress have gone. */
  progress = 0;
  /** How many reports have been made on credit, and not been granted. */
  debt = 0;
  #reports: Report[] = [];
  #count = 0;
  #isProgress = false;
  #isSealed = false;
  readonly #waiters = new Waiters();

  constructor(readonly post: (batch: Batch) => void, readonly onSpent: () => void) {}

  get isSpent(): boolean {
    return this.debt >= CREDIT;
  }

  /** Completes when there is credit. */
  get credit(): Effect.Effect<void> {
    return this.#waiters.waitUnless(() => this.isSpent ? undefined : Effect.void);
  }

  /** Adds a report on the work that the cell waits for, unless `isProgress` denies that. */
  add(report: Report, isProgress = true): void {
    if (this.#isSealed) return;
    const reports = this.#reports;
    const last = reports.at(-1);
    if (typeof report === "number" && typeof last === "number") reports[reports.length - 1] = last + report;
    else reports.push(report);
    this.#isProgress ||= isProgress;
    this.#count++;
    if (this.#count === BATCH) this.flush();
    else if (this.#count === 1) queueMicrotask(this.flush);
  }

  /** Adds a report of a kind that a behavior can make without end. */
  spend(report: EmitReport | ScheduleReport | TelemetryReport, isProgress = false): void {
    this.add(report, isProgress);
    this.debt++;
    if (this.debt === CREDIT) this.onSpent();
  }

  /** Adds a span or a log line, neither of which can wait or fail, unless the cell is far behind. It tells if it did. */
  offer(report: TelemetryReport): boolean {
    if (this.debt >= SHED_AT) return false;
    this.spend(report);
    return true;
  }

  grant(credit: number): void {
    this.debt -= credit;
    if (!this.isSpent) this.#waiters.release(Effect.void);
  }

  /** Sends the last report. */
  seal(report: Report): void {
    this.add(report);
    this.flush();
    this.#isSealed = true;
  }

  readonly flush = (): void => {
    if (this.#count === 0) return;
    this.post([this.#reports, this.#isProgress]);
    if (this.#isProgress) this.progress++;
    this.#reports = [];
    this.#count = 0;
    this.#isProgress = false;
  };
}
