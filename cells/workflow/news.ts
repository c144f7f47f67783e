// What has come for a run from outside, as entries for its history.
import { Exit } from "../../loop/effect.ts";
import { CANCELLED } from "../../store/internal.ts";
import { Cancelled } from "../api/errors.ts";
import { decodeReply, encodeReply } from "../durable/formats.ts";
import type { Entry, History, StepEntry, StepName } from "../durable/history.ts";
import type { Outcome } from "../durable/outcome.ts";
import type { Operation } from "./body.ts";

/** An entry, and when its cause came about. `outcome` has what is to be committed with it. */
export interface News {
  readonly time: number;
  readonly entry: Entry;
  readonly outcome?: Outcome;
}

export function entryOf({ kind, name, n }: StepName, fields: Omit<StepEntry, keyof StepName>): StepEntry {
  return { kind, name, n, ...fields };
}

/** The timers that are due, and the mail that somebody waits for. */
export function newsOf(history: History, pending: ReadonlyArray<Operation>, now: number): News[] {
  const news: News[] = [];
  const waits = new Map<string, Operation>();
  for (const operation of pending) {
    const { key, kind, name, waiter } = operation;
    const step = history.steps.get(key);
    const answer = step?.child && history.answers.get(JSON.stringify(step.child[1]));
    if (answer !== undefined) {
      const outcome = answer.data === CANCELLED ? encodeReply(0, Exit.fail(new Cancelled(step!.child![0]))) : undefined;
      const type = outcome === undefined && decodeReply(answer.data).outcome._tag === "Success" ? "done" : "failed";
      news.push({
        time: answer.time,
        entry: entryOf(operation, { type, at: answer.time, outcome, mail: answer.index }),
      });
    }
    if (waiter.interest === "lost") continue;
    if (step?.type === "waiting" && step.due !== undefined && step.due <= now) {
      // A message that came at the very deadline is in time.
      news.push({ time: step.due + 0.5, entry: entryOf(operation, { type: "done", at: now }) });
    }
    if (kind === "wait" && goesBefore(operation, waits.get(name))) waits.set(name, operation);
  }
  for (const [name, operation] of waits) {
    const [letter] = history.messages.get(name) ?? [];
    if (letter) {
      news.push({ time: letter.time, entry: entryOf(operation, { type: "done", at: now, mail: letter.index }) });
    }
  }
  for (const { data, time, index } of history.orders) {
    news.push({ time, entry: { type: data === CANCELLED ? "cancelled" : "hurried", at: now, mail: index } });
  }
  return news;
}

/**
 * Puts news into the order of its times, and returns as much as can be stored together. A message is taken only once
 * the body has had all before it, which may have ended the wait for it.
 */
export function nextRound(news: News[]): News[] {
  news.sort((a, b) => a.time - b.time);
  const end = news.findIndex((it, index) => index > 0 && (isMessage(it) || isMessage(news[index - 1])));
  return end < 0 ? news : news.slice(0, end);
}

function isMessage({ entry }: News): boolean {
  return "kind" in entry && entry.kind === "wait" && entry.mail !== undefined;
}

/** Of two waits for one name, the earlier may be in a branch that the body has left behind. */
function goesBefore(later: Operation, earlier: Operation | undefined): boolean {
  if (earlier === undefined) return true;
  const [isAwaited, wasAwaited] = [later, earlier].map(({ waiter }) => waiter.interest === "awaited");
  return isAwaited && (!wasAwaited || later.turn > earlier.turn);
}
