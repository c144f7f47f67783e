/**
 * What a workflow's run has stored: its entries, each of which is one row, and its mail. `docs/stored_formats.md`
 * describes both. All that is known of a run follows from them, in any process and any later release.
 */
import { Cause, type Exit } from "../../loop/effect.ts";
import {
  CANCELLED,
  MESSAGE,
  readVersioned,
  RUN_NOW,
  type Session,
  type StoredHistory,
  textField,
} from "../../store/internal.ts";
import type { EventRecord, StepRecord } from "../api/queue.ts";
import { decodeReply, encodeResult } from "./formats.ts";

/** Which step is meant: the `n`th of its name. An undo has the name and number of its step. */
export interface StepName {
  readonly kind: StepRecord["kind"];
  readonly name: string;
  readonly n: number;
}

/** The news of one step. An `outcome` is an encoded reply, and `mail` the index of the letter that has it instead. */
export interface StepEntry extends StepName {
  readonly type: "running" | "waiting" | "retrying" | "done" | "failed";
  readonly at: number;
  readonly since?: number | undefined;
  readonly attempts?: number | undefined;
  readonly due?: number | undefined;
  readonly outcome?: string | undefined;
  readonly mail?: number | undefined;
  readonly child?: readonly [cell: string, id: string] | undefined;
}

export type Entry =
  | StepEntry
  | { readonly type: "version"; readonly version: number }
  /** The run has taken the mail from `cancel` or `runNow`. */
  | { readonly type: "cancelled" | "hurried"; readonly at: number; readonly mail: number }
  /** Its body has ended with this encoded reason, and its steps are being undone. */
  | { readonly type: "undoing"; readonly reason: string }
  | { readonly type: "dead" | "redriven" };

/** A step, as its entries have left it. */
export interface Step extends Omit<StepEntry, "since" | "attempts"> {
  readonly key: string;
  readonly since: number;
  readonly attempts: number;
  /** How many results came before its latest entry. */
  readonly place: number;
  /** When a cancel has cut it off. */
  readonly cancelledAt?: number;
}

/** What the body is given: the end of a step, or a cancel. */
export type Result = Step | { readonly type: "cancelled" };

export type Letter = StoredHistory["mail"][number] & { readonly index: number; readonly name: string | undefined };

export function keyOf({ kind, name, n }: StepName): string {
  return `${kind === "undo" ? "undo " : ""}${n} ${name}`;
}

export function hasEnded(step: Step | undefined): boolean {
  return step?.type === "done" || step?.type === "failed";
}

export function encodeEntry(entry: Entry): string {
  return `{"v":1,${JSON.stringify(entry).slice(1)}`;
}

/** It throws `CannotEncode`. */
export function encodeMessage(name: string, payload: unknown): string {
  return `{"name":${JSON.stringify(name)},${encodeResult(payload, "payload").slice(1)}`;
}

export class History {
  /** How many entries it has, and their characters. */
  length = 0;
  size = 0;
  version = 1;
  readonly steps: Map<string, Step> = new Map();
  /** In the order in which they were stored. A redrive makes a new list. */
  results: Result[] = [];
  readonly mail: Letter[] = [];
  /** The letters that no entry has taken: messages by their name, and those from `cancel` and `runNow`. */
  readonly messages: Map<string, Set<Letter>> = new Map();
  readonly orders: Set<Letter> = new Set();
  /** The letters of children, by their encoded ids. */
  readonly answers: Map<string, Letter> = new Map();
  /** How often each step was undone before a redrive. */
  readonly undone: Map<string, number> = new Map();
  /** How many results the last redrive has kept. The body need not come by all of those again. */
  redrivenAt = 0;
  isCancelled = false;
  isDead = false;
  /** Set once the body has failed and something is to be undone. */
  reason: string | undefined;

  /** Adds what the store has beyond it. It throws `CannotDecode` or `UnknownVersion`. */
  take({ entries, mail }: StoredHistory): void {
    for (const it of mail) {
      const name = it.id?.startsWith(MESSAGE)
        ? readVersioned("message", it.data, (fields) => textField(fields, "name"))
        : undefined;
      const letter = { ...it, name, index: this.mail.length };
      this.mail.push(letter);
      if (name !== undefined) this.messages.set(name, (this.messages.get(name) ?? new Set<Letter>()).add(letter));
      else if (it.id !== null) this.answers.set(it.id, letter);
      else if (it.data === CANCELLED || it.data === RUN_NOW) this.orders.add(letter);
    }
    // Only `encodeEntry` writes them.
    for (const text of entries) this.add(readVersioned("history of a run", text, (it) => it as unknown as Entry), text);
  }

  add(entry: Entry, text: string): void {
    this.length++;
    this.size += text.length;
    switch (entry.type) {
      case "version":
        return void (this.version = entry.version);
      case "undoing":
        return void (this.reason = entry.reason);
      case "dead":
        return void (this.isDead = true);
      case "redriven":
        return this.#goBack();
      case "cancelled":
      case "hurried":
        return this.#obey(entry);
      default:
        return this.#update(entry);
    }
  }

  /** Returns how a step has ended, or its last attempt. Each call gives values of its own. */
  outcomeOf({ outcome, mail }: Step): Exit.Exit<unknown, unknown> | undefined {
    const text = outcome ?? (mail === undefined ? undefined : this.mail[mail].data);
    return text === undefined ? undefined : decodeReply(text).outcome;
  }

  /** `endedAt` is the run's. */
  records(endedAt: number | undefined): StepRecord[] {
    return [...this.steps.values()].sort((a, b) => a.since - b.since).map((step) => {
      const { name, kind, type, attempts, child } = step;
      const outcome = this.outcomeOf(step);
      const cutOffAt = hasEnded(step) ? undefined : step.cancelledAt ?? endedAt;
      return {
        name,
        kind,
        state: cutOffAt !== undefined ? "cancelled" : this.#isUndone(step) ? "undone" : type,
        attempts,
        startedAt: step.since,
        dueAt: cutOffAt === undefined ? step.due : undefined,
        endedAt: hasEnded(step) ? step.at : cutOffAt,
        result: outcome?._tag === "Success" ? outcome.value : undefined,
        error: outcome?._tag === "Failure" ? Cause.squash(outcome.cause) : undefined,
        child: child && { cell: child[0], id: child[1] },
      };
    });
  }

  #update(entry: StepEntry): void {
    const { type, kind, name, n, at, due, mail } = entry;
    const key = keyOf(entry);
    const before = this.steps.get(key);
    const step = {
      key,
      type,
      kind,
      name,
      n,
      at,
      due,
      mail,
      place: this.results.length,
      since: before?.since ?? entry.since ?? at,
      attempts: entry.attempts ?? 1,
      outcome: type === "running" ? before?.outcome : entry.outcome,
      child: entry.child ?? before?.child,
    };
    this.steps.set(key, step);
    if (hasEnded(step)) this.results.push(step);
    if (kind === "wait" && mail !== undefined) this.messages.get(name)!.delete(this.mail[mail]);
  }

  #obey({ type, at, mail }: Extract<Entry, { type: "cancelled" | "hurried" }>): void {
    this.orders.delete(this.mail[mail]);
    // A run that is being undone has nothing left to cancel.
    if (type === "cancelled" && this.reason !== undefined) return;
    for (const step of this.steps.values()) {
      if (hasEnded(step)) continue;
      if (type === "cancelled") this.steps.set(step.key, { cancelledAt: at, ...step });
      else if (step.kind === "sleep" || step.type === "retrying") this.steps.set(step.key, { ...step, due: at });
    }
    if (type === "hurried") return;
    this.isCancelled = true;
    this.results.push({ type });
  }

  #isUndone(step: Step): boolean {
    return step.kind === "step" && this.steps.get(keyOf({ ...step, kind: "undo" }))?.type === "done";
  }

  /**
   * What a redrive keeps. A step that was undone goes with all after it, which may have used its result. A failure goes
   * with the sleeps and waits after it, unless the body has gone past it to a later one. So does a timeout at the very end.
   */
  #lastingResults(): Step[] {
    const ended = this.results.filter((it): it is Step => it.type !== "cancelled" && it.kind !== "undo");
    const undone = ended.findIndex((it) => this.#isUndone(it));
    const latest = ended.reduce((most, it) => it.type === "failed" ? Math.max(most, it.since) : most, -Infinity);
    let hasFailed = false;
    return ended.slice(0, undone < 0 ? undefined : undone).filter((it) => {
      const isFatal = it.type === "failed" && (latest < it.at || latest === it.since);
      hasFailed ||= isFatal;
      if (it.kind === "step" || it.kind === "call") return !isFatal;
      return !hasFailed && !(it.kind === "wait" && it.mail === undefined && it === ended.at(-1));
    });
  }

  /** Forgets what a redrive is to do again. A cancelled run only goes on with its undo. */
  #goBack(): void {
    const steps = [...this.steps.values()];
    this.results = this.isCancelled
      ? this.results.filter((it) => it.type !== "failed" || it.kind !== "undo")
      : this.#lastingResults();
    const kept = new Set(this.results);
    for (const step of steps.filter((it) => !kept.has(it))) {
      if (this.#isUndone(step)) this.undone.set(step.key, 1 + (this.undone.get(step.key) ?? 0));
      if (step.kind !== "wait" || step.mail === undefined) continue;
      const letters = [...this.messages.get(step.name)!, this.mail[step.mail]];
      this.messages.set(step.name, new Set(letters.sort((a, b) => a.index - b.index)));
    }
    for (const step of steps) if (!kept.has(step)) this.steps.delete(step.key);
    this.results = this.results.map((it, place) => it.type === "cancelled" ? it : { ...it, place });
    for (const it of this.results) if (it.type !== "cancelled") this.steps.set(it.key, it);
    this.redrivenAt = this.results.length;
    if (!this.isCancelled) this.reason = undefined;
    this.isDead = false;
  }
}

/** Reads what a run has done. */
export async function stepsOf(session: Session, cell: string, run: EventRecord): Promise<StepRecord[]> {
  const history = new History();
  history.take((await session.readHistories(cell, [{ run: run.serial, entries: 0, mail: 0 }], 1))[0]);
  return history.records(run.endedAt);
}
