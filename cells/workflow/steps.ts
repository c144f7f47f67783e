/** The attempts at the steps of one run: when they start, and which entries their ends make. */
import { Cause, Exit } from "../../loop/effect.ts";
import type { Backoff } from "../../loop/internal.ts";
import { LARGEST_RUN, TooLarge } from "../../store/internal.ts";
import { InvalidId, InvalidWorkflow, RetryAfter } from "../api/errors.ts";
import type { Envelope } from "../api/event.ts";
import { DurableAttempt } from "../durable/durable_attempt.ts";
import type { DurableExecutor } from "../durable/durable_executor.ts";
import { encodeReply, encodeResult } from "../durable/formats.ts";
import { type History, keyOf, type StepEntry } from "../durable/history.ts";
import { timeOf } from "../durable/rows.ts";
import { decideRetry } from "../work/retry_pause.ts";
import type { Operation } from "./body.ts";
import { entryOf, type News } from "./news.ts";
import { StepAttempt } from "./step_attempt.ts";

/** An attempt that lasts this many milliseconds gets an entry, so that others can see it. */
const SHOWN_AFTER = 500;

export class Steps {
  /** The attempts whose end is not on its way to the store, by key, and the news of those that have ended. */
  readonly attempts: Map<string, StepAttempt> = new Map();
  readonly #ended = new Map<StepAttempt, News>();
  readonly #backoffs = new Map<string, Backoff | undefined>();
  /** The size of the history, with the results that are not in it yet. */
  #size = 0;

  constructor(
    readonly executor: DurableExecutor,
    readonly history: History,
    readonly event: Envelope,
    readonly onChange: () => void,
  ) {}

  /** When the first attempt that has no entry yet is to get one. */
  get nextShown(): number {
    return this.#unshown().reduce((least, { since }) => Math.min(least, since + SHOWN_AFTER), Infinity);
  }

  /** Whether an operation needs an attempt now. */
  isDue({ key, kind }: Operation, now: number): boolean {
    if (kind === "sleep" || kind === "wait" || this.attempts.has(key)) return false;
    const step = this.history.steps.get(key);
    return step === undefined || step.type === "running" || (step.type === "retrying" && step.due! <= now);
  }

  /** Starts an attempt, as a part of the run's own. For a child in the store, it returns the news of that instead. */
  start(operation: Operation, run: DurableAttempt): News | undefined {
    const { executor, history } = this;
    const { key, request } = operation;
    const inner = new DurableAttempt(executor, run.task, run.instance);
    const step = history.steps.get(key);
    const number = step === undefined ? 1 : step.attempts + (step.type === "running" ? 0 : 1);
    const undone = history.undone.get(keyOf({ ...operation, kind: "step" })) ?? 0;
    const identity = [executor.cell.id, this.event.id, run.task.row!.serial, key, undone];
    const attempt = new StepAttempt(executor.cell, operation, inner, number, identity, () => this.#note(attempt));
    this.attempts.set(key, attempt);
    try {
      const child = request.kind === "call"
        ? inner.sendChild(request.event, request.cell, request.delivery)
        : undefined;
      if (child === undefined) return void attempt.start(this.event);
      this.attempts.delete(key);
      return {
        time: -Infinity,
        entry: entryOf(operation, { type: "waiting", at: inner.now, child }),
        outcome: inner.outcome,
      };
    } catch (error) {
      attempt.abandon(error);
    }
  }

  /** The ends of attempts, and the starts of those that have lasted. */
  news(now: number): News[] {
    const lasting = this.#unshown().filter(({ since }) => since + SHOWN_AFTER <= now);
    const starts = lasting.map(({ operation, since: at, number: attempts }) => {
      return { time: at, entry: entryOf(operation, { type: "running", at, attempts }) };
    });
    return [...starts, ...this.#ended.values()];
  }

  /** Lets go of the attempts whose news is being stored. */
  forget(stored: ReadonlyArray<News>): void {
    const taken = new Set(stored);
    for (const [attempt, news] of this.#ended) {
      if (!taken.has(news)) continue;
      this.#ended.delete(attempt);
      this.attempts.delete(attempt.operation.key);
    }
  }

  /** Gives up all attempts, and stores nothing of them. */
  abandon(reason: unknown): void {
    const attempts = [...this.attempts.values()];
    this.attempts.clear();
    this.#ended.clear();
    for (const attempt of attempts) attempt.abandon(reason);
  }

  #unshown(): StepAttempt[] {
    return [...this.attempts.values()].filter(({ exit, isAborted, operation }) =>
      exit === undefined && !isAborted && this.history.steps.get(operation.key)?.type !== "running"
    );
  }

  #note(attempt: StepAttempt): void {
    const { operation: { key }, exit, isAborted } = attempt;
    if (this.attempts.get(key) !== attempt) return;
    if (exit!._tag === "Success") return this.#succeed(attempt, exit!.value);
    const error = Cause.squash(exit!.cause);
    if (!isAborted && !this.executor.isCausedByStop(error)) return this.#retryOrFail(attempt, error);
    this.attempts.delete(key);
    this.onChange();
  }

  #succeed(attempt: StepAttempt, value: unknown): void {
    try {
      // Nobody is given the result of an undo, so it need not be one that can be stored.
      const outcome = value === undefined || attempt.operation.kind === "undo"
        ? undefined
        : encodeResult(value, "result");
      if (!this.#fits(attempt, outcome)) throw new TooLarge("the history of a run", LARGEST_RUN);
      this.#end(attempt, { type: "done", outcome });
    } catch (error) {
      this.#end(attempt, { type: "failed", outcome: encodeReply(0, Exit.fail(error)) });
    }
  }

  #retryOrFail(attempt: StepAttempt, error: unknown): void {
    const { cell, work, worker: { committer } } = this.executor;
    const { operation: { key, request }, number } = attempt;
    const outcome = encodeReply(0, Exit.fail(error));
    if (!this.#fits(attempt, outcome) || error instanceof InvalidWorkflow) {
      return this.#end(attempt, { type: "failed", outcome });
    }
    if (error instanceof RetryAfter) {
      return this.#end(attempt, {
        type: "retrying",
        outcome,
        due: timeOf(error.due, committer.now),
        attempts: number - 1,
      });
    }
    // A child has its own retries. But its cell may be about to start.
    const retry = "retry" in request ? request.retry : error instanceof InvalidId ? work.retry : undefined;
    const failed = { failures: number, backoff: this.#backoffs.get(key) };
    decideRetry(cell, retry, failed, error, (delay) => {
      this.#backoffs.set(key, failed.backoff);
      const due = delay === undefined ? undefined : timeOf({ delay }, committer.now);
      this.#end(attempt, { type: due === undefined ? "failed" : "retrying", outcome, due });
    });
  }

  #fits({ operation }: StepAttempt, outcome = ""): boolean {
    const size = Math.max(this.#size, this.history.size) + outcome.length;
    if (size > LARGEST_RUN) return operation.kind === "undo" && size < 2 * LARGEST_RUN;
    this.#size = size;
    return true;
  }

  #end(attempt: StepAttempt, fields: Pick<StepEntry, "type" | "outcome" | "due" | "attempts">): void {
    const { operation, inner, since, number: attempts } = attempt;
    if (this.attempts.get(operation.key) !== attempt) return;
    const entry = entryOf(operation, { at: inner.now, since, attempts, ...fields });
    this.#ended.set(attempt, { time: entry.at, entry, outcome: fields.type === "done" ? inner.outcome : undefined });
    this.onChange();
  }
}
