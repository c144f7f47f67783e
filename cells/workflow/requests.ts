// The calls of a workflow's body, read and checked.
import { functionOption, knownOptions, optionalFunction } from "../../loop/internal.ts";
import { type Delivery, deliveryOption } from "../api/delivery.ts";
import { delayOption, type Due, dueOption, timeOption } from "../api/due.ts";
import { Envelope } from "../api/event.ts";
import type { CellRef } from "../api/protocol.ts";
import { retrySetting, timeoutSetting, type WorkSettings } from "../api/work_settings.ts";
import type { ChildOptions, StepContext, StepOptions, WorkflowContext } from "../api/workflow.ts";

export interface StepRequest extends Pick<WorkSettings, "retry" | "timeout"> {
  readonly kind: "step" | "undo";
  readonly work: (context: StepContext) => unknown;
  readonly undo?: StepOptions["undo"];
}

export interface CallRequest {
  readonly kind: "call";
  readonly cell: CellRef;
  readonly event: Envelope;
  readonly options: ChildOptions;
  readonly delivery: Delivery | undefined;
}

export interface WaitRequest {
  readonly kind: "sleep" | "wait";
  readonly due: Due | undefined;
}

export type Request = StepRequest | CallRequest | WaitRequest;

type Read = (defaults: WorkSettings, ...parts: never[]) => Request;

/** Each takes the arguments after the name, and throws `InvalidOption` or `NoTopic`. */
export const READERS: Readonly<Record<"step" | "call" | "sleep" | "wait", Read>> = {
  step(defaults, work: StepRequest["work"], options: StepOptions = {}) {
    knownOptions(options, ["retry", "timeout", "undo"]);
    return {
      kind: "step",
      work: functionOption("work", work),
      undo: optionalFunction("undo", options.undo),
      retry: retrySetting(options.retry) ?? defaults.retry,
      timeout: timeoutSetting(options.timeout, defaults.timeout),
    };
  },
  call(_, cell: CellRef, topic: string, payload: unknown, options: ChildOptions = {}) {
    knownOptions(options, ["priority", "delay", "at"]);
    return {
      kind: "call",
      cell: cell ?? String(cell),
      event: new Envelope(topic, payload),
      options,
      delivery: deliveryOption(options),
    };
  },
  sleep: (_, when: Parameters<WorkflowContext["sleep"]>[1]) => ({ kind: "sleep", due: dueOption(when) }),
  wait(_, options: Parameters<WorkflowContext["waitFor"]>[1] = {}) {
    knownOptions(options, ["timeout"]);
    const { timeout } = options;
    if (timeout === undefined) return { kind: "wait", due: undefined };
    return {
      kind: "wait",
      due: timeout instanceof Date ? timeOption("timeout", timeout) : delayOption("timeout", timeout),
    };
  },
};
