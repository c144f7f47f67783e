/**
 * One run of a workflow, while a worker has it in memory.
 *
 * Each `tick` does the one next thing: it waits for the store, gives the body a turn, stores what has happened, starts
 * steps, or leaves. What must hold: `history` has only what is stored, so the body sees nothing before its sync; nothing
 * is decided while a write is under way or the body has a result to come.
 */
import { Cause, Exit } from "../../loop/effect.ts";
import { CLOCK_CHECK, describe, type Timer, withResolvers } from "../../loop/internal.ts";
import { CANCELLED, MISFIT_PAUSE, type Setback } from "../../store/internal.ts";
import { END_OF_TIME } from "../api/due.ts";
import { Cancelled, InvalidWorkflow, RequestExpired, StepFailed } from "../api/errors.ts";
import type { Envelope } from "../api/event.ts";
import { Lethal } from "../durable/crash_guard.ts";
import type { DurableAttempt } from "../durable/durable_attempt.ts";
import { decodeReason, encodeReason, encodeResult } from "../durable/formats.ts";
import { encodeEntry, type Entry, hasEnded, History, keyOf } from "../durable/history.ts";
import { LaterVersion } from "../durable/instance.ts";
import { Outcome } from "../durable/outcome.ts";
import { timeOf } from "../durable/rows.ts";
import { Body, type Operation } from "./body.ts";
import { entryOf, type News, newsOf, nextRound } from "./news.ts";
import { ReplayCheck } from "./replay_check.ts";
import type { StepRequest } from "./requests.ts";
import { Steps } from "./steps.ts";
import type { WorkflowExecutor } from "./workflow_executor.ts";

/** How a run leaves its worker, unless it has failed. */
export type Leaving =
  | { readonly state: "done"; readonly value: unknown }
  | { readonly state: "cancelled" }
  | { readonly state: "released" }
  | Pick<Setback, "due" | "mail" | "error"> & { readonly state: "suspended" | "retrying" };

/** The pause before a run that does not fit is tried again, while a later process has come that it may fit. */
const HANDOVER_PAUSE = 500;

export class Run {
  readonly history: History = new History();
  readonly steps: Steps;
  /** The attempt of its event. It has none while it is suspended. */
  attempt: DurableAttempt | undefined;
  /** Set once it has failed and been undone. */
  hasFailed = false;
  #end: PromiseWithResolvers<Leaving> | undefined;
  #body: Body | undefined;
  #check: ReplayCheck | undefined;
  /** How many calls to the store it waits for. */
  #calls = 0;
  /** How many entries its history had when its attempt began. */
  #lengthAtStart = 0;
  #hasDismissed = false;
  #objection: unknown;
  /** The steps that are still to be undone, the next one last. */
  #undos: Operation[] | undefined;
  #timer: Timer | undefined;

  constructor(readonly executor: WorkflowExecutor, readonly serial: number, readonly event: Envelope) {
    this.steps = new Steps(executor, this.history, event, () => executor.wake(this));
  }

  get isCalling(): boolean {
    return this.#calls > 0;
  }

  /** Goes on under a new attempt, until it ends or has to wait. It rejects if it fails. A job would die of `objection`. */
  resume(attempt: DurableAttempt, objection: unknown): Promise<Leaving> {
    this.#objection = objection;
    const { promise } = this.#end = withResolvers<Leaving>();
    this.attempt = attempt;
    // It cannot be reclaimed before it knows its history.
    attempt.task.entries = attempt.task.isFresh ? 0 : -1;
    if (attempt.task.isFresh) this.executor.wake(this);
    else this.#call(this.#read().then(() => this.#lengthAtStart = this.history.length));
    return promise;
  }

  /** Lets go of its attempt, and of all that runs. */
  leave(reason?: unknown): void {
    this.attempt = undefined;
    this.#timer?.cancel();
    this.steps.abandon(reason);
  }

  tick(): void {
    if (this.attempt === undefined || this.isCalling) return;
    try {
      this.#next(this.attempt);
    } catch (error) {
      this.#fail(error);
    }
  }

  #next(attempt: DurableAttempt): void {
    const { executor, history, steps } = this;
    if (history.isDead) return this.#write([{ time: 0, entry: { type: "redriven" } }]);
    if (this.#objection !== undefined) return this.#weigh(this.#objection, attempt.now);
    const body = this.#ensureBody(attempt);
    if (body.advance() || this.#check?.advance()) return executor.wake(this);
    if (history.reason !== undefined) body.end(Exit.fail(decodeReason(history.reason)));
    if (executor.mailFor(this.serial) > history.mail.length) return this.#call(this.#read());

    const { now } = attempt;
    const pending = body.misfit ? [] : body.exit ? this.#nextUndo() : body.wanted;
    const wanted = new Set(pending);
    for (const it of steps.attempts.values()) if (!wanted.has(it.operation)) it.abort(new Cancelled(executor.cell.id));
    const news = [...steps.news(now), ...body.misfit ? [] : newsOf(history, pending, now)];
    const isCancelling = [...history.orders].some(({ data }) => data === CANCELLED);
    const due = isCancelling ? [] : pending.filter((it) => steps.isDue(it, now));
    // A run that has got further since its worker died is not what has killed that. Leaving clears the count.
    const isCleared = attempt.task.row!.starts > 0 && history.length > this.#lengthAtStart && steps.attempts.size === 0;
    const mayStart = due.length > 0 && !isCleared && executor.mayStartSteps(this);
    const children = mayStart ? due.flatMap((it) => steps.start(it, attempt) ?? []) : [];
    const round = [...children, ...this.#newWaits(pending, now), ...nextRound(news)];
    if (round.length > 0) return this.#write(round);

    if (steps.attempts.size > 0) return this.#wakeAt(Math.min(this.#nextDue(pending, now), steps.nextShown), now);
    if (due.length > 0 && isCleared) return this.#finish({ state: "suspended", due: now });
    if (due.length > 0) return executor.isGivingBack ? this.#finish({ state: "released" }) : undefined;
    if (body.misfit) return this.#setAside(body.misfit, now);
    if (body.exit && pending.length === 0) return this.#conclude(body);
    const retrying = pending.map(({ key }) => history.steps.get(key)!).find(({ type }) => type === "retrying");
    this.#finish({
      state: retrying ? "retrying" : "suspended",
      due: Math.min(this.#nextDue(pending, now), END_OF_TIME),
      mail: history.mail.length,
      error: retrying && encodeReason(errorIn(history.outcomeOf(retrying)!)),
    });
  }

  /** A run that has not begun dies of an objection. One that has is undone if it kills its process, and else waits. */
  #weigh(objection: unknown, now: number): void {
    const { executor, history } = this;
    this.#objection = undefined;
    if (history.length === 0) throw objection;
    if (objection instanceof Lethal && history.reason === undefined) {
      return this.#write([{ time: 0, entry: { type: "undoing", reason: encodeReason(objection) } }]);
    }
    if (objection instanceof Lethal || objection instanceof RequestExpired) return executor.wake(this);
    const problem = `has options that do not fit its run ${describe(this.event.id, 80)}: ${describe(objection)}`;
    this.#setAside(new InvalidWorkflow(executor.cell.id, problem), now);
  }

  /** A redrive has taken results away, so it needs a new pass. It throws `LaterVersion`. */
  #ensureBody({ data }: DurableAttempt): Body {
    const { executor, executor: { cell, version: own }, history } = this;
    if (this.#body?.results === history.results) return this.#body;
    const version = history.length > 0 ? history.version : Math.max(own, data!.version);
    if (version > own) throw new LaterVersion(version, own);
    this.#body = new Body(cell, this.event, history, version, () => executor.wake(this));
    this.#check = ReplayCheck.for(this.#body);
    this.#undos = undefined;
    this.#hasDismissed = false;
    return this.#body;
  }

  /** A sleep or a wait is stored at once, so that its time counts from now. */
  #newWaits(pending: ReadonlyArray<Operation>, now: number): News[] {
    return pending.flatMap((operation) => {
      const { key, request } = operation;
      if (!("due" in request) || this.history.steps.has(key)) return [];
      return {
        time: now,
        entry: entryOf(operation, { type: "waiting", at: now, due: request.due && timeOf(request.due, now) }),
      };
    });
  }

  #nextDue(pending: ReadonlyArray<Operation>, now: number): number {
    return pending.reduce((least, { key, waiter }) => {
      const { due = Infinity, type } = this.history.steps.get(key) ?? {};
      return due <= now || (type === "waiting" && waiter.interest === "lost") ? least : Math.min(least, due);
    }, Infinity);
  }

  #wakeAt(time: number, now: number): void {
    const { executor } = this;
    this.#timer?.cancel();
    if (time < Infinity) {
      this.#timer = executor.cell.network.timers.after(Math.min(time - now, CLOCK_CHECK), () => executor.wake(this));
    }
  }

  /** Takes the next move after the body's end: children are cancelled, steps undone, and then the run ends. */
  #conclude(body: Body): void {
    const { executor, history } = this;
    if (!this.#hasDismissed) {
      this.#hasDismissed = true;
      const children = [...history.steps.values()].flatMap((step) => step.child && !hasEnded(step) ? [step.child] : []);
      if (children.length > 0) return this.#call(executor.dismiss(children));
    }
    const exit = history.isCancelled ? Exit.fail(new Cancelled(executor.cell.id)) : this.#storable(body.exit!);
    if (exit._tag === "Success" && history.reason === undefined) {
      return this.#finish({ state: "done", value: exit.value });
    }

    const reason = exit._tag === "Failure" ? errorIn(exit) : decodeReason(history.reason!);
    if (this.#undos === undefined) {
      this.#undos = undosOf(body, history);
      const gone = history.results.find((it) => it.type === "done" && it.kind === "step" && !body.reached.has(it.key));
      if (gone && "name" in gone) {
        executor.warn(`passes over a step that its run "${this.event.id}" has done`, gone.name);
      }
      if (history.reason !== undefined) return executor.wake(this);
      if (this.#undos.length > 0) {
        return this.#write([{ time: 0, entry: { type: "undoing", reason: encodeReason(reason) } }]);
      }
    }
    const failures = [...history.steps.values()].filter(({ kind, type }) => kind === "undo" && type === "failed")
      .map((step) => new StepFailed(`undo ${step.name}`, errorIn(history.outcomeOf(step)!)));
    for (const failure of failures) executor.warn(`has not undone all of its run "${this.event.id}"`, failure);
    if (history.isCancelled && failures.length === 0) return this.#finish({ state: "cancelled" });
    this.hasFailed = true;
    this.#fail(history.isCancelled ? failures[0] : reason);
  }

  #nextUndo(): Operation[] {
    const undos = this.#undos ?? [];
    while (undos.length > 0 && hasEnded(this.history.steps.get(undos.at(-1)!.key))) undos.pop();
    return undos.slice(-1);
  }

  /** A result that cannot be stored is a failure, if anybody would get it. */
  #storable(exit: Exit.Exit<unknown, unknown>): Exit.Exit<unknown, unknown> {
    try {
      if (exit._tag === "Success" && this.attempt!.currentEvent!.acknowledger) encodeResult(exit.value, "result");
      return exit;
    } catch (error) {
      return Exit.fail(error);
    }
  }

  #setAside(misfit: Error, now: number): void {
    const { executor, executor: { worker } } = this;
    const pause = worker.status!.youngest > worker.id ? HANDOVER_PAUSE : MISFIT_PAUSE;
    executor.warn("has runs that wait for other code", misfit);
    this.#body = undefined;
    this.#finish({ state: "suspended", due: now + pause, mail: this.history.mail.length, error: encodeReason(misfit) });
  }

  #write(round: ReadonlyArray<News>): void {
    const { executor, history } = this;
    const { task } = this.attempt!;
    const version: News[] = history.length === 0 && executor.version > 1
      ? [{ time: 0, entry: { type: "version", version: executor.version } }]
      : [];
    this.steps.forget(round);
    for (const [index, { entry, outcome = new Outcome(task) }] of [...version, ...round].entries()) {
      this.#calls++;
      executor.worker.stage(this.withEntry(outcome, entry, index, () => {
        task.entries = history.length;
        this.#calls--;
        executor.wake(this);
      }));
    }
  }

  /** Adds an entry to an outcome, which comes after so many others that are not stored yet. */
  withEntry(outcome: Outcome, entry: Entry, after: number, onStored?: () => void): Outcome {
    const { history } = this;
    const text = encodeEntry(entry);
    outcome.size += text.length;
    outcome.entry = {
      part: history.length + after + 1,
      data: text,
      onStored() {
        history.add(entry, text);
        onStored?.();
      },
    };
    return outcome;
  }

  async #read(): Promise<void> {
    const { history, serial: run } = this;
    const { task } = this.attempt!;
    history.take(await this.executor.histories.add({ run, entries: history.length, mail: history.mail.length }));
    task.entries = history.length;
  }

  /** Waits for a call to the store. If that fails, the run is tried again a little later, and loses nothing. */
  #call(call: Promise<unknown>): void {
    const { executor, attempt } = this;
    this.#calls++;
    call.then(() => executor.wake(this), (error) => {
      if (this.attempt !== attempt) return;
      this.#hasDismissed = false;
      executor.warn("could not go on with a run", error);
      this.#finish({ state: "retrying", due: attempt!.now + 2 * HANDOVER_PAUSE, error: encodeReason(error) });
    }).finally(() => this.#calls--);
  }

  #finish(leaving: Leaving): void {
    this.leave();
    this.#end!.resolve(leaving);
  }

  #fail(error: unknown): void {
    this.leave(error);
    this.#end!.reject(error);
  }
}

function errorIn(exit: Exit.Exit<unknown, unknown>): unknown {
  return exit._tag === "Failure" ? Cause.squash(exit.cause) : undefined;
}

/** An operation for each finished step that has an `undo`, in the order of their ends. */
function undosOf({ reached }: Body, history: History): Operation[] {
  return history.results.flatMap((step) => {
    const operation = step.type === "done" && step.kind === "step" ? reached.get(step.key) : undefined;
    const { undo, retry, timeout } = operation?.request as StepRequest | undefined ?? {}; // It is a step's.
    if (undo === undefined || step.type !== "done") return [];
    const outcome = history.outcomeOf(step);
    const work: StepRequest["work"] = (context) =>
      undo(outcome?._tag === "Success" ? outcome.value : undefined, context);
    const name = { kind: "undo", name: step.name, n: step.n } as const;
    return { ...operation!, ...name, key: keyOf(name), request: { kind: "undo", work, retry, timeout: timeout! } };
  });
}
