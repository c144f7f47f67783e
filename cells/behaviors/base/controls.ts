import type { CellEvent } from "../../api/event.ts";
import type { Ask } from "../../api/protocol.ts";
import { Topics } from "../../api/topics.ts";

/** What every built-in behavior with state takes, beside its own topics. */
export interface Controls {
  /** Makes it forget all that it holds, and emit none of it. */
  readonly "reset!": void;
  /** Asks how many events it has taken since its start or its last reset. */
  readonly "processed?": Ask<void, number>;
}

/** A question to a built-in behavior. It needs no payload, but for the key where the behavior runs inside `keyed`. */
export type Question<Reply> = Ask<unknown, Reply>;

/** The output of a behavior that emits nothing. */
export type NoTopics = Record<never, never>;

/** The questions of built-in behaviors. */
export type BuiltInQuestion = "collected?" | "counters?" | "aggregate?" | "configuration?" | "evaluation?" | "state?";

const QUESTIONS: ReadonlySet<string> = new Set<BuiltInQuestion>(
  [Topics.collected, Topics.counters, "aggregate?", "configuration?", "evaluation?", "state?"],
);

/** Whether a topic asks a built-in behavior. One that is fanned out is no data to those that it is not meant for. */
export function isQuestion(topic: string): boolean {
  return QUESTIONS.has(topic);
}

/** Whether a topic ends in `?` or `!`, as all controls and questions do. Data gets past them all with this one test. */
export function mayBeControl(topic: string): boolean {
  const last = topic.charCodeAt(topic.length - 1);
  return last === 0x3f || last === 0x21;
}

/** Answers a command that was sent as a request, so that its sender can wait for it. */
export function acknowledge(event: CellEvent): void {
  if (event.isRequest) event.respond(undefined);
}
