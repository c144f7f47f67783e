import { type Duration, Effect } from "../../loop/effect.ts";
import { describe } from "../../loop/internal.ts";
import type { Work } from "../../loop/mod.ts";
import type { BehaviorFactory, CellContext } from "../api/behavior.ts";
import { keepsAlarm } from "../api/builtin.ts";
import type { CellEvent } from "../api/event.ts";
import type { AnyTopics, TopicOf } from "../api/protocol.ts";
import type { Alarm } from "./base/alarm.ts";
import type { Controls, Question } from "./base/controls.ts";
import type { AnyContext } from "./base/implementation.ts";
import { type Holder, stateful } from "./base/stateful.ts";
import { andThen, orElse } from "./base/steps.ts";
import { chartOption, type Node, stateFrom } from "./state_chart.ts";

/** Handles an event, and gives the next state, or nothing to stay. */
export type Transition<In, State, Out, R> = (
  event: CellEvent<In>,
  context: CellContext<Out, NoInfer<R>>,
) => Work<State | void, unknown, R>;

/** One state: the next state or a transition for each topic, one transition for all topics, or `null` for an end. */
export type FsmState<In = AnyTopics, State = string, Out = AnyTopics, R = never> =
  | (string extends keyof In ? { readonly [topic: string]: State | Transition<In, State, Out, R> }
    : { readonly [Topic in TopicOf<In>]?: State | Transition<Pick<In, Topic>, State, Out, R> })
  | Transition<In, State, Out, R>
  | null;

/** The options of `fsm`. */
export interface FsmOptions<State extends string = string> {
  /** States that are left for another when the machine has been in them for a while. */
  readonly timeouts?: { readonly [From in State]?: { readonly after: Duration.Input; readonly to: State } };
}

/** What a state machine takes, beside the topics of its states. */
export interface FsmInput<State = string> extends Controls {
  /** Asks for the state. */
  readonly "state?": Question<State>;
}

/** What a state machine emits, beside what its transitions do. */
export interface FsmOutput<In = AnyTopics, State = string> {
  /** It has entered a state, perhaps the same again. After a timeout there is no event. */
  readonly state: { readonly from: State; readonly to: State; readonly event: CellEvent<In> | undefined };
  /** The state that it has entered is an end. */
  readonly end: { readonly state: State };
  /** A transition has failed. The state stays, and the event becomes a dead letter. */
  readonly error: { readonly state: State; readonly event: CellEvent<In>; readonly error: unknown };
  /** The state has no transition for an event. */
  readonly unhandled: { readonly state: State; readonly event: CellEvent<In> };
}

/**
 * Runs a state machine. What it reports has the scene of the last event that it handled, also after a timeout.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Behaviors } from "@tidewell/core/cells";
 * import { testBehavior } from "@tidewell/core/cells/testing";
 *
 * await using cell = await testBehavior(Behaviors.fsm("placed", {
 *   placed: { paid: (event) => event.payload >= 20 ? "paid" : undefined },
 *   paid: { shipped: "done" },
 *   done: null,
 * }));
 * await cell.emit("paid", 20);
 * await cell.emit("shipped");
 * assert.deepEqual(cell.payloads("state").map(({ to }) => to), ["paid", "done"]);
 * assert.deepEqual(cell.payloads("end"), [{ state: "done" }]);
 * ```
 *
 * @throws {InvalidOption} for a bad option.
 */
export function fsm<In = AnyTopics, State extends string = string, Out = AnyTopics, R = never>(
  initial: NoInfer<State>,
  states: { readonly [Name in State]: FsmState<NoInfer<In>, NoInfer<State>, NoInfer<Out>, R> },
  options: FsmOptions<NoInfer<State>> = {},
): BehaviorFactory<In & FsmInput<State>, Out & FsmOutput<In, State>, R> {
  const chart = chartOption(states, options);
  const first = stateFrom("initial", initial, chart);
  return stateful({ kind: "fsm", question: "state?", hold: (alarm) => new Machine(alarm, chart, first) });
}

class Machine implements Holder<string> {
  #state: Node;
  #scene: CellEvent["scene"];
  #failure: string | undefined;

  constructor(readonly alarm: Alarm, readonly chart: ReadonlyMap<string, Node>, readonly first: Node) {
    this.#state = first;
  }

  begin(context: AnyContext): void {
    const { timeout } = this.#state;
    if (timeout) this.alarm.set(context, context.now + timeout.after);
    else this.alarm.clear(context);
  }

  take(event: CellEvent, context: AnyContext): unknown {
    const transition = this.#state.transitionFor(event.topic);
    if (transition === undefined) return context.emit("unhandled", { state: this.#state.name, event });
    this.#scene = event.scene;
    const move = (next: unknown): void => {
      if (next !== undefined) this.#enter(stateFrom("transition(event)", next, this.chart), event, context);
    };
    return orElse(() => andThen(transition(event, context), move, "A transition of a state machine"), (error) => {
      this.#failure = describe(error);
      // In a store a failed attempt emits nothing, and an error that cannot be encoded would hide this one.
      if (!keepsAlarm(context)) context.emit("error", { state: this.#state.name, event, error });
      return Effect.fail(error);
    });
  }

  onAlarm(context: AnyContext): void {
    // A state that was restored may have lost its timeout in a new release of the program.
    const { timeout } = this.#state;
    if (timeout) this.#enter(timeout.to, undefined, context);
  }

  answer(): string {
    return this.#state.name;
  }

  details(): Record<string, unknown> {
    return { state: this.#state.name, ended: this.#state.isEnd, ...this.#failure && { error: this.#failure } };
  }

  save(): string | undefined {
    return this.#state === this.first && this.alarm.time === undefined ? undefined : this.#state.name;
  }

  restore(name: string): void {
    this.#state = stateFrom("the saved state", name, this.chart);
  }

  #enter(next: Node, event: CellEvent | undefined, context: AnyContext): void {
    const from = this.#state.name;
    const scene = this.#scene;
    this.#state = next;
    this.begin(context);
    context.emit("state", { from, to: next.name, event }, { scene });
    if (next.isEnd) context.emit("end", { state: next.name }, { scene });
  }
}
