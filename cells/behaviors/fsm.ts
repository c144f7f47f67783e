import type * as Duration from "effect/Duration";
import * as Effect from "effect/Effect";
import { describe } from "../../loop/internal.ts";
import type { Work } from "../../loop/mod.ts";
import type { BehaviorFactory, CellContext } from "../api/behavior.ts";
import type { CellEvent } from "../api/event.ts";
import type { AnyTopics, TopicOf } from "../api/protocol.ts";
import { chartOption, type Node, stateFrom } from "./state_chart.ts";
import { andThen, orElse } from "./base/steps.ts";
import { type AnyContext, type Controls, type Question, stateful } from "./base/implementation.ts";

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
 */
export function fsm<In = AnyTopics, State extends string = string, Out = AnyTopics, R = never>(
  initial: NoInfer<State>,
  states: { readonly [Name in State]: FsmState<NoInfer<In>, NoInfer<State>, NoInfer<Out>, R> },
  options: FsmOptions<NoInfer<State>> = {},
): BehaviorFactory<In & FsmInput<State>, Out & FsmOutput<In, State>, R> {
  const chart = chartOption(states, options);
  const first = stateFrom("initial", initial, chart);

  return stateful((alarm) => {
    let state = first;
    let scene: CellEvent["scene"];
    let failure: string | undefined;

    const watch = (context: AnyContext): void => {
      const { timeout } = state;
      if (timeout) alarm.set(context, timeout.after, () => enter(timeout.to, undefined, context));
      else alarm.cancel();
    };
    const enter = (next: Node, event: CellEvent | undefined, context: AnyContext): void => {
      const from = state.name;
      state = next;
      watch(context);
      context.emit("state", { from, to: next.name, event }, { scene });
      if (next.isEnd) context.emit("end", { state: next.name }, { scene });
    };
    return {
      begin: watch,
      take(event, context) {
        const transition = state.transitionFor(event.topic);
        if (transition === undefined) return context.emit("unhandled", { state: state.name, event });
        scene = event.scene;
        const move = (next: unknown): void => {
          if (next !== undefined) enter(stateFrom("transition(event)", next, chart), event, context);
        };
        return orElse(() => andThen(transition(event, context), move), (error) => {
          failure = describe(error);
          context.emit("error", { state: state.name, event, error });
          return Effect.fail(error);
        });
      },
      question: { topic: "state?", answer: (event) => event.respond(state.name) },
      details: () => ({ state: state.name, ended: state.isEnd, ...failure && { error: failure } }),
    };
  });
}
