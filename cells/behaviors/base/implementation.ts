import type * as Duration from "effect/Duration";
import type { BehaviorFactory, CellContext, CellTimer } from "../../api/behavior.ts";
import type { CellEvent } from "../../api/event.ts";
import type { AnyTopics, Ask } from "../../api/protocol.ts";
import type { AnyBehavior } from "../../api/settings.ts";
import { Topics } from "../../api/topics.ts";

/** A context whose topics and services the signature of the behavior has checked. */
export type AnyContext = CellContext<AnyTopics, unknown>;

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

/** A question that is fanned out must not be taken for data by the behaviors that it is not meant for. */
export const QUESTIONS: ReadonlySet<string> = new Set<BuiltInQuestion>(
  [Topics.collected, Topics.counters, "aggregate?", "configuration?", "evaluation?", "state?"],
);

/** A behavior without its types. Its functions return Work. */
export interface Implementation extends Pick<AnyBehavior, "details" | "intensity"> {
  init?(context: AnyContext): unknown;
  process(event: CellEvent, context: AnyContext): unknown;
  recover?(reason: unknown, context: AnyContext): unknown;
  terminate?(context: AnyContext): unknown;
}

/** Gives an implementation the types that its signature states. */
export function builtIn<In, Out, R>(make: () => Implementation): BehaviorFactory<In, Out, R> {
  // The compiler cannot relate a topic to its payload while the topics are a type parameter.
  return make as unknown as BehaviorFactory<In, Out, R>;
}

/** One timer, of which each setting replaces the last. */
export class Alarm {
  #timer: CellTimer | undefined;

  set(context: AnyContext, delay: Duration.Input, work: () => unknown): void {
    this.cancel();
    // The cell follows whatever `work` returns.
    if (delay !== Infinity) this.#timer = context.after(delay, work as () => void);
  }

  repeat(context: AnyContext, interval: Duration.Input, work: () => void): void {
    this.cancel();
    this.#timer = context.every(interval, work);
  }

  cancel(): void {
    this.#timer?.cancel();
    this.#timer = undefined;
  }
}

/** The state of a built-in behavior from one reset to the next. Its functions return Work. */
export interface Holder {
  /** Runs at the start, and after a reset. */
  begin?(context: AnyContext): unknown;
  /** Handles an event that is neither a control nor a question. */
  take(event: CellEvent, context: AnyContext): unknown;
  /** Emits what is held, at the stop. */
  flush?(context: AnyContext): unknown;
  /** The question that it answers, and how. */
  readonly question?: { readonly topic: BuiltInQuestion; answer(event: CellEvent): unknown };
  details?(): Readonly<Record<string, unknown>>;
}

/** Makes a behavior that takes the controls. A reset cancels the alarm and replaces the holder, so nothing survives. */
export function stateful<In, Out, R>(hold: (alarm: Alarm) => Holder): BehaviorFactory<In, Out, R> {
  return builtIn(() => {
    const alarm = new Alarm();
    let holder = hold(alarm);
    let processed = 0;
    const process = (event: CellEvent, context: AnyContext): unknown => {
      const { topic } = event;
      if (topic === Topics.reset) {
        alarm.cancel();
        holder = hold(alarm);
        processed = 0;
        acknowledge(event);
        return holder.begin?.(context);
      }
      if (topic === Topics.processed) return event.respond(processed);
      if (topic === holder.question?.topic) return holder.question.answer(event);
      if (QUESTIONS.has(topic)) return;
      processed++;
      return holder.take(event, context);
    };
    return {
      init: (context) => holder.begin?.(context),
      process,
      terminate: (context) => holder.flush?.(context),
      details: () => holder.details?.() ?? {},
    };
  });
}

/** Answers a command that was sent as a request, so that its sender can wait for it. */
export function acknowledge(event: CellEvent): void {
  if (event.isRequest) event.respond(undefined);
}
