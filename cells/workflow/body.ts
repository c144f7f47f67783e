/**
 * One pass through a workflow's body. It hands the body what its history has, and does nothing else.
 *
 * What must hold: results are found by name, and given in the order in which they were stored, one for each turn of the
 * event loop. So the body takes the same way in its first run and in each replay, whatever it races or joins.
 */
import { Cause, type Context, Exit } from "../../loop/effect.ts";
import { AsyncSlot, describe } from "../../loop/internal.ts";
import type { BodyHost, Waiter } from "../api/builtin.ts";
import { idOption } from "../api/delivery.ts";
import { Cancelled, InvalidWorkflow, StepFailed } from "../api/errors.ts";
import type { Envelope } from "../api/event.ts";
import { hasEnded, type History, keyOf, type Result, type Step, type StepName } from "../durable/history.ts";
import { cellServices, type RunningCell } from "../kernel/cell.ts";
import { READERS, type Request } from "./requests.ts";

/** The most calls of `step`, `call`, `sleep` and `waitFor` in one run. */
const MOST_STEPS = 50_000;

/** The name of the step from whose work the running code descends. */
export const runningStep: AsyncSlot<string> = new AsyncSlot();

/** A step that the body has reached. */
export interface Operation extends StepName {
  readonly key: string;
  readonly request: Request;
  readonly waiter: Waiter;
  /** The turn in which the body reached it, and how many it had reached before. */
  readonly turn: number;
  readonly index: number;
}

export class Body implements BodyHost {
  readonly reached: Map<string, Operation> = new Map();
  /** Those that have not had their result, and were not taken back. */
  readonly #pending = new Map<string, Operation>();
  /** The same, less the sleeps and waits that are known to have lost a race. A loop leaves thousands of those behind. */
  readonly #wanted = new Set<Operation>();
  /** How it has ended. It is given nothing after that. */
  exit: Exit.Exit<unknown, unknown> | undefined;
  /** Set if its code does not fit its history. */
  misfit: InvalidWorkflow | undefined;
  /** The list of the history that it reads, how many of that it has seen, and those that it has not been given. */
  readonly results: ReadonlyArray<Result>;
  #seen = 0;
  readonly #ungiven = new Set<Result>();
  #lastGiven: Result | undefined;
  readonly #counts = new Map<string, number>();
  #turn = 0;
  #isInTurn = false;

  /** `onSlip` is called if it moves between its turns. */
  constructor(
    readonly owner: RunningCell,
    readonly event: Envelope,
    readonly history: History,
    readonly version: number,
    readonly onSlip: () => void,
  ) {
    this.results = history.results;
  }

  get cell(): string {
    return this.owner.id;
  }

  get services(): Context.Context<never> {
    return cellServices(this.owner);
  }

  /** The operations that it waits for, in the order in which it has reached them. */
  get wanted(): Operation[] {
    for (const operation of this.#wanted) {
      const { key, kind, waiter } = operation;
      const isLeft = (kind === "sleep" || kind === "wait") && waiter.interest === "lost" && this.history.steps.has(key);
      if (isLeft || !this.#pending.has(key)) this.#wanted.delete(operation);
    }
    return [...this.#wanted].sort((a, b) => a.index - b.index);
  }

  /** Gives it its next turn, and returns whether there was one. Call it once for each turn of the event loop. */
  advance(): boolean {
    this.#isInTurn = false;
    if (this.exit !== undefined || this.misfit !== undefined) return false;
    while (this.#seen < this.results.length) this.#ungiven.add(this.results[this.#seen++]);
    const result = this.#nextResult();
    if (result === undefined && this.#turn > 0) return this.#rest();
    this.#isInTurn = true;
    this.#turn++;
    if (this.#turn === 1) this.owner.settings.work!.store!.workflow!.start(this.event, this);
    else this.#give(result!);
    return true;
  }

  open(kind: keyof typeof READERS, name: string, parts: ReadonlyArray<unknown>, waiter: Waiter): () => void {
    const outer = runningStep.get();
    if (outer !== undefined) {
      throw new InvalidWorkflow(
        this.cell,
        `uses ${describe(name, 80)} inside the step ${describe(outer, 80)}. Steps do not nest`,
      );
    }
    idOption(name, "name");
    const request: Request = Reflect.apply(READERS[kind], undefined, [this.owner.settings.work, ...parts]);
    if (!this.#isInTurn) {
      this.#fail(`has waited for something that is no step, before ${describe(name, 80)}. Put that into a step`);
    }
    if (this.reached.size >= MOST_STEPS) this.#fail(`has more than ${MOST_STEPS} steps in one run. Go on in a new run`);
    if (this.exit !== undefined) return () => {};

    const n = 1 + (this.#counts.get(name) ?? 0);
    const operation = {
      kind,
      name,
      n,
      key: keyOf({ kind, name, n }),
      request,
      waiter,
      turn: this.#turn,
      index: this.reached.size,
    };
    const stored = this.history.steps.get(operation.key);
    if (stored !== undefined && stored.kind !== kind) {
      this.#doesNotFit(stored, `it was a ${stored.kind}, and is a ${kind} now`);
    }
    this.#counts.set(name, n);
    this.reached.set(operation.key, operation);
    this.#pending.set(operation.key, operation);
    this.#wanted.add(operation);
    waiter.onInterest = () => this.#wanted.add(operation);
    return () => void this.#pending.delete(operation.key);
  }

  end(exit: Exit.Exit<unknown, unknown>): void {
    if (this.exit !== undefined) return;
    const forgotten = exit._tag === "Success" ? this.#findForgotten() : undefined;
    if (forgotten !== undefined) {
      return this.#fail(`has ended without awaiting its step ${describe(forgotten.name, 80)}`);
    }
    this.exit = exit;
    this.#pending.clear();
    if (exit._tag === "Failure" && this.history.reason === undefined) this.#checkFit(Cause.squash(exit.cause));
    if (!this.#isInTurn) this.onSlip();
  }

  /** A step that new code has removed is passed over, and one that it reaches later is given then. */
  #nextResult(): Result | undefined {
    for (const result of this.#ungiven) {
      if (result.type === "cancelled" ? !this.#isCatchingUp(result) : this.#pending.has(result.key)) return result;
    }
  }

  /** Whether a new step stands before finished ones. A cancel waits for it, or their undos would not be known. */
  #isCatchingUp(cancel: Result): boolean {
    if (this.#stepAhead(this.results.indexOf(cancel)) === undefined) return false;
    return [...this.#pending.values()].some(({ kind }) => kind === "step" || kind === "call");
  }

  /** A step that was done before a place, and that the body may yet reach, since it has reached none stored after it. */
  #stepAhead(place: number): Step | undefined {
    const { steps, redrivenAt } = this.history;
    const stored = [...steps.values()].filter((it) => it.place < place || (it.place === place && !hasEnded(it)));
    const furthest = stored.reduce(
      (most, it) => this.reached.has(it.key) ? Math.max(most, it.place) : most,
      redrivenAt,
    );
    return stored.find((it) =>
      it.kind === "step" && it.type === "done" && it.place >= furthest && !this.reached.has(it.key)
    );
  }

  #give(result: Result): void {
    this.#ungiven.delete(result);
    this.#lastGiven = result;
    if (result.type === "cancelled") {
      const cancelled = Exit.fail(new Cancelled(this.cell));
      for (const operation of [...this.#pending.values()]) this.#settle(operation, cancelled);
      return;
    }
    const outcome = this.history.outcomeOf(result) ?? Exit.void;
    const exit = outcome._tag === "Success"
      ? outcome
      : Exit.fail(new StepFailed(result.name, Cause.squash(outcome.cause)));
    this.#settle(this.#pending.get(result.key)!, exit);
  }

  #settle({ key, waiter }: Operation, exit: Exit.Exit<unknown, unknown>): void {
    if (this.#pending.delete(key)) waiter.settle(exit);
  }

  #rest(): false {
    if (this.wanted.some(({ waiter }) => waiter.interest !== "lost")) return false;
    this.#fail("waits for something that is no step. Put that into a step");
    return false;
  }

  #fail(problem: string): void {
    this.end(Exit.fail(new InvalidWorkflow(this.cell, problem)));
  }

  /** Returns a step that nobody has awaited, and whose work is not done. A sleep may be a deadline that was not needed. */
  #findForgotten(): Operation | undefined {
    for (const operation of this.reached.values()) {
      const { key, kind, name, waiter } = operation;
      if (kind === "wait" || waiter.interest !== "none") continue;
      if (kind === "sleep") {
        this.owner.network.log.warn(() => `The workflow "${this.cell}" has not awaited a sleep`, name);
      } else if (this.#pending.has(key) || this.history.steps.get(key)?.type === "failed") return operation;
    }
  }

  /** Code that fails before it has come as far as the history goes is not the code that has written that. */
  #checkFit(error: unknown): void {
    const given = this.results.lastIndexOf(this.#lastGiven!) + 1;
    const missed =
      [...this.history.steps.values()].find(({ key, place }) => place >= given && !this.reached.has(key)) ??
        this.#stepAhead(given - 1);
    if (missed !== undefined) this.#doesNotFit(missed, `the body fails before it gets there, with ${describe(error)}`);
  }

  #doesNotFit({ name }: Step, problem: string): void {
    const run = describe(this.event.id, 80);
    this.misfit ??= new InvalidWorkflow(
      this.cell,
      `does not fit its run ${run} at the step ${describe(name, 80)}: ${problem}`,
    );
  }
}
