// The frame of every built-in behavior with state. It owns the controls, the alarm and the saved form, and leaves the
// rest to a `Holder`. A reset clears the alarm and replaces the holder, so nothing survives it. After `restore`, `init`
// neither emits nor resets.
import type { BehaviorFactory } from "../../api/behavior.ts";
import type { BuiltInBehavior } from "../../api/builtin.ts";
import type { CellEvent } from "../../api/event.ts";
import { Topics } from "../../api/topics.ts";
import { Alarm } from "./alarm.ts";
import { acknowledge, type BuiltInQuestion, isQuestion, mayBeControl } from "./controls.ts";
import { type AnyContext, builtIn, type Implementation } from "./implementation.ts";
import { seal, unseal } from "./saved.ts";
import { andThen } from "./steps.ts";
import { warn } from "./tally.ts";
import type { Timeline } from "./timeline.ts";

/** The state of a built-in behavior from one reset to the next. Those functions that take a context return Work. */
export interface Holder<Saved = unknown> {
  /** Its time, if it can go by that of its events. */
  readonly timeline?: Timeline;
  /** Runs at the start and after a reset, but not after `restore`. */
  begin?(context: AnyContext): unknown;
  /** Handles an event that is neither a control nor a question. */
  take(event: CellEvent, context: AnyContext): unknown;
  /** Runs when the alarm that was set for `time` is due. */
  onAlarm?(context: AnyContext, time: number): unknown;
  /** Emits what is held, at the stop. */
  flush?(context: AnyContext): unknown;
  /** Lets go of about half of what it holds, as at its bound. Returns whether there was anything. Only a store asks. */
  shed?(context: AnyContext): boolean;
  /** Returns the answer to the behavior's question. */
  answer?(): unknown;
  details?(): Readonly<Record<string, unknown>>;
  /** Returns plain data, or `undefined` if a new holder would do as well. */
  save(): Saved | undefined;
  restore(saved: Saved): void;
}

/** What all instances of one built-in behavior share. */
export interface Definition {
  /** Its name, with those of its options that decide the form of its saved state. */
  readonly kind: string;
  /** The question that `Holder.answer` answers. */
  readonly question?: BuiltInQuestion;
  /** Whether it sets its alarm again and again, so that `keyed` need not wait for it. */
  readonly isPeriodic?: boolean;
  hold(alarm: Alarm): Holder;
}

interface SavedFrame {
  readonly processed: number;
  readonly alarm: number | undefined;
  readonly held: unknown;
}

/** One instance of a built-in behavior with state. */
export class Stateful implements Implementation, BuiltInBehavior<AnyContext> {
  readonly #alarm = new Alarm(this);
  #holder: Holder;
  #processed = 0;
  #isRestored = false;
  /** The timeline that was restored, until the next event has compared it with the clock. */
  #unchecked: Timeline | undefined;

  constructor(readonly definition: Definition) {
    this.#holder = definition.hold(this.#alarm);
  }

  init(context: AnyContext): unknown {
    return this.#isRestored ? this.#alarm.resume(context) : this.#holder.begin?.(context);
  }

  process(event: CellEvent, context: AnyContext): unknown {
    const { topic } = event;
    if (mayBeControl(topic)) {
      if (topic === Topics.reset) return this.#reset(event, context);
      if (topic === Topics.processed) return event.respond(this.#processed);
      if (topic === this.definition.question) return event.respond(this.#holder.answer!());
      if (isQuestion(topic)) return;
    }
    this.#processed++;
    return this.#unchecked === undefined ? this.#holder.take(event, context) : this.#checkAndTake(event, context);
  }

  "~onAlarm"(context: AnyContext): unknown {
    const time = this.#alarm.take(context);
    return this.#holder.onAlarm?.(context, time);
  }

  "~shed"(context: AnyContext): boolean {
    return this.#holder.shed?.(context) ?? false;
  }

  terminate(context: AnyContext): unknown {
    return this.#holder.flush?.(context);
  }

  details(): Readonly<Record<string, unknown>> {
    return this.#holder.details?.() ?? {};
  }

  save(): unknown {
    const held = this.#holder.save();
    if (held === undefined) return undefined;
    return seal<SavedFrame>(this.definition.kind, { processed: this.#processed, alarm: this.#alarm.time, held });
  }

  restore(saved: unknown): void {
    const { processed, alarm, held } = unseal<SavedFrame>(this.definition.kind, saved);
    this.#holder.restore(held);
    this.#processed = processed;
    this.#alarm.time = alarm;
    this.#isRestored = true;
    this.#unchecked = this.#holder.timeline;
  }

  /** A saved watermark that lies in the future would make every event late. */
  #checkAndTake(event: CellEvent, context: AnyContext): unknown {
    const isInFuture = this.#unchecked!.isInFuture(context);
    this.#unchecked = undefined;
    if (!isInFuture) return this.#holder.take(event, context);
    warn(context, "has saved a time that is far in the future, so it emits what it holds and starts afresh");
    return andThen(this.#holder.flush?.(context), () => {
      this.#replaceHolder(context);
      return this.#holder.take(event, context);
    });
  }

  #replaceHolder(context: AnyContext): void {
    this.#alarm.clear(context);
    this.#holder = this.definition.hold(this.#alarm);
    this.#unchecked = undefined;
  }

  #reset(event: CellEvent, context: AnyContext): unknown {
    this.#replaceHolder(context);
    this.#processed = 0;
    acknowledge(event);
    return this.#holder.begin?.(context);
  }
}

const definitions = new WeakMap<object, Definition>();

/** Returns the definition behind a factory from `stateful`. `keyed` makes its instances from that, without closures. */
export function definitionOf(factory: object): Definition | undefined {
  return definitions.get(factory);
}

/** Makes the factory of a behavior with state. Its behaviors are plain objects, which a user can spread or take apart. */
export function stateful<In, Out, R>(definition: Definition): BehaviorFactory<In, Out, R> {
  const factory = builtIn<In, Out, R>(() => {
    const instance = new Stateful(definition);
    return {
      definition,
      init: (context) => instance.init(context),
      process: (event, context) => instance.process(event, context),
      terminate: (context) => instance.terminate(context),
      details: () => instance.details(),
      save: () => instance.save(),
      restore: (saved) => instance.restore(saved),
      "~onAlarm": (context) => instance["~onAlarm"](context),
      "~shed": (context: AnyContext) => instance["~shed"](context),
    };
  });
  definitions.set(factory, definition);
  return factory;
}

/** Whether a behavior is a built-in one whose alarm never runs out. */
export function isPeriodic(behavior: object | undefined): boolean {
  return (behavior as Partial<Stateful> | undefined)?.definition?.isPeriodic === true; // Reading the field is the check.
}
