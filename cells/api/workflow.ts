// A workflow as its author sees it.
import type { Duration, Effect, Schedule, Scope } from "../../loop/effect.ts";
import type { RetryOptions } from "../../loop/mod.ts";
import type { BehaviorWork, CellContext } from "./behavior.ts";
import type { Cancelled, StepFailed } from "./errors.ts";
import type { DeliveryOptions } from "./event.ts";
import type {
  AnyTopics,
  CellRef,
  InputOf,
  PayloadArguments,
  PayloadOf,
  ReplyOf,
  TopicOf,
  Untyped,
} from "./protocol.ts";

/** The options of `Behaviors.workflow`. */
export interface WorkflowOptions {
  /**
   * The version of its code. A run keeps the one that it began under, and a process leaves runs of a later one to others.
   * @default 1
   */
  readonly version?: number;
}

/** What the work of a step gets. What it emits and sends is committed with the step's result. */
export interface StepContext<Out = AnyTopics> extends Pick<CellContext<Out>, "emit" | "send"> {
  /** It is the same for each attempt at this step, and for no other step, so it serves as an idempotency key. */
  readonly id: string;
  /** Which attempt this is. The first is 1. */
  readonly attempt: number;
  /** Aborts when the step has timed out, or its run has ended or was cancelled. */
  readonly signal: AbortSignal;
}

/** The options of a step whose result is an `A`. */
export interface StepOptions<A = unknown, Out = AnyTopics, R = never> {
  /** How often to try it. The default is the cell's `retry`. */
  readonly retry?: RetryOptions | Schedule.Schedule<unknown, unknown, unknown>;
  /** How long one attempt may take. The default is the cell's `timeout`. */
  readonly timeout?: Duration.Input;
  /** Takes the step back, if the run fails or is cancelled. It is stored and tried again like a step. */
  readonly undo?: (result: A, context: StepContext<Out>) => BehaviorWork<R>;
}

/** The options of a `call`, which are those of the child's emit. */
export interface ChildOptions extends Pick<DeliveryOptions, "priority" | "delay" | "at"> {}

/** What the body of a workflow waits for. Its members can be destructured. */
export interface WorkflowContext<Out = AnyTopics> {
  /** The `version` under which this run began. */
  readonly version: number;
  /** Runs `work` until it has succeeded once, and stores its result. */
  step<A, R = never, UndoR = never>(
    name: string,
    work: (context: StepContext<Out>) => Effect.Effect<A, unknown, R> | PromiseLike<A> | A,
    options?: StepOptions<NoInfer<A>, Out, UndoR>,
  ): Effect.Effect<A, StepFailed | Cancelled, Exclude<R | UndoR, Scope.Scope>>;
  /** Emits an event to a cell, once, and gives its result. The child may be a job or a workflow. */
  call<Ref extends CellRef, Topic extends TopicOf<InputOf<Ref>>>(
    name: string,
    cell: Ref,
    topic: Topic,
    ...rest: PayloadArguments<PayloadOf<InputOf<Ref>, Topic>, ChildOptions>
  ): Effect.Effect<ReplyOf<InputOf<Ref>, Topic>, StepFailed | Cancelled>;
  /** Waits for a duration, or until a date. */
  sleep(name: string, when: Duration.Input | Date): Effect.Effect<undefined, Cancelled>;
  /** Gives the payload of the next message of this name, from `notify`. */
  waitFor<A = Untyped>(name: string): Effect.Effect<A, Cancelled>;
  /** The same, but it gives `undefined` if none has come in time. */
  waitFor<A = Untyped>(
    name: string,
    options: { readonly timeout?: Duration.Input | Date },
  ): Effect.Effect<A | undefined, Cancelled>;
}

/** The options of `notify`. */
export interface NotifyOptions {
  /** Makes a repeat harmless: a run takes an id once. */
  readonly id?: string | undefined;
}
