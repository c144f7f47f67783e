import { Cause, Exit } from "../../loop/effect.ts";
import {
  type BodyHost,
  type InputOf,
  type PayloadArguments,
  type PayloadOf,
  type ReplyOf,
  type TopicOf,
  type Waiter,
  workflowFactory,
} from "../../cells/internal.ts";
import type * as Core from "../../cells/mod.ts";
import { functionOption, withResolvers } from "../../loop/internal.ts";
import { callAs, ContextCaller } from "../base/caller.ts";
import type { Awaitable, Duration, Plain } from "../base/plain.ts";
import { typed } from "../base/view.ts";
import { builtInFactory } from "./adapter.ts";
import type { CellContext, ReadyBehavior } from "./behavior.ts";
import { type CellEvent, eventOf } from "./event.ts";
import { StepPromise } from "./step_promise.ts";

/** What the work of a step gets. What it emits and sends is committed with the step's result. */
export interface StepContext<Out = Core.AnyTopics>
  extends Omit<Core.StepContext, "emit" | "send">, Pick<CellContext<Out>, "emit" | "send"> {}

/** The options of a step whose result is an `A`. */
export interface StepOptions<A = unknown, Out = Core.AnyTopics> extends Plain<Omit<Core.StepOptions, "undo">> {
  /** Takes the step back, if the run fails or is cancelled. It is stored and tried again like a step. */
  readonly undo?: (result: A, context: StepContext<Out>) => unknown;
}

/** The options of a `call`, which are those of the child's emit. */
export interface ChildOptions extends Plain<Core.ChildOptions> {}

/** What the body of a workflow waits for. Its members can be destructured. Each rejects with `Cancelled` at a cancel. */
export interface WorkflowContext<Out = Core.AnyTopics> {
  /** The `version` under which this run began. */
  readonly version: number;
  /**
   * Runs `work` until it has succeeded once, and stores its result.
   * @throws {StepFailed} If its attempts are used up.
   */
  step<A>(
    name: string,
    work: (context: StepContext<Out>) => Awaitable<A>,
    options?: StepOptions<NoInfer<A>, Out>,
  ): Promise<A>;
  /**
   * Emits an event to a cell, once, and returns its result. The child may be a job or a workflow.
   * @throws {StepFailed} If the child fails or is cancelled.
   */
  call<Ref extends Core.CellRef, Topic extends TopicOf<InputOf<Ref>>>(
    name: string,
    cell: Ref,
    topic: Topic,
    ...rest: PayloadArguments<PayloadOf<InputOf<Ref>, Topic>, ChildOptions>
  ): Promise<ReplyOf<InputOf<Ref>, Topic>>;
  /** Waits for a duration, or until a date. */
  sleep(name: string, when: Duration | Date): Promise<undefined>;
  /** Returns the payload of the next message of this name, from `notify`. */
  waitFor<A = Core.Untyped>(name: string): Promise<A>;
  /** The same, but it returns `undefined` if none has come in time. */
  waitFor<A = Core.Untyped>(name: string, options: { readonly timeout?: Duration | Date }): Promise<A | undefined>;
}

/**
 * Runs `body` for each event, as a run that outlives the process. What it returns is the event's result. The body is
 * replayed, so all that has an effect or may differ the next time belongs in a `step`.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Behaviors, Cells } from "@tidewell/core/promises";
 *
 * await using env = await Cells.environment();
 * const cell = await env.startCell("greet", Behaviors.workflow(async (_, { step, waitFor }) => {
 *   const greeting = await step("choose", () => "Hello");
 *   return `${greeting}, ${await waitFor("name")}`;
 * }));
 * await env.emit(cell, "start", undefined, { id: "1" });
 * await env.notify(cell, "1", "name", "Ada");
 * assert.equal(await env.resultOf(cell, "1"), "Hello, Ada");
 * ```
 */
export function workflow<In = Core.AnyTopics, Out = Core.AnyTopics>(
  body: (event: CellEvent<In>, context: WorkflowContext<Out>) => unknown,
  options?: Core.WorkflowOptions,
): ReadyBehavior<In, Out> {
  functionOption("body", body);
  return builtInFactory(workflowFactory(options, async (event, host) => {
    StepPromise.watchRaces();
    try {
      host.end(Exit.succeed(await body(typed(eventOf(event)), typed(contextOf(host)))));
    } catch (error) {
      host.end(Exit.fail(error));
    }
  }));
}

function contextOf(host: BodyHost): object {
  const open = (kind: Parameters<BodyHost["open"]>[0]) => (name: string, ...parts: unknown[]): unknown => {
    const waiter = new PromiseWaiter();
    host.open(kind, name, parts, waiter);
    return waiter.promise;
  };
  return { version: host.version, step: open("step"), call: open("call"), sleep: open("sleep"), waitFor: open("wait") };
}

class PromiseWaiter implements Waiter {
  readonly #result = withResolvers<unknown>();
  readonly promise: StepPromise<unknown> = new StepPromise(this.#result.promise, () => this.onInterest?.());
  onInterest?: () => void;

  get interest(): Waiter["interest"] {
    return this.promise.interest;
  }

  settle(exit: Exit.Exit<unknown, unknown>): void {
    if (exit._tag === "Success") this.#result.resolve(exit.value);
    else this.#result.reject(Cause.squash(exit.cause));
  }

  perform(work: () => unknown, attempt: Parameters<Waiter["perform"]>[1]): unknown {
    return callAs(new ContextCaller(attempt), work);
  }
}
