import type * as LogLevel from "effect/LogLevel";
import type * as Tracer from "effect/Tracer";
import type { Packed } from "./packing.ts";

/** The name of every worker, by which the entry module knows that it is in one. */
export const WORKER_NAME = "tidewell cell";

/** How many emits, spans and log lines a worker may have sent without a grant before it takes no more work. */
export const CREDIT = 512;

/** What a worker needs to start. Times are in milliseconds. */
export interface Setup {
  readonly module: string;
  /** See `ModuleBehavior`. */
  readonly adapter: string | undefined;
  readonly cell: string;
  readonly environment: string;
  readonly timeout: number;
  readonly startTimeout: number;
  readonly logLevel: LogLevel.LogLevel;
}

/** The defaults that the module's behavior has for its cell. */
export interface Defaults {
  readonly capacity: number;
  readonly emitTimeout: number;
  readonly intensity: { readonly restarts: number; readonly within: number } | undefined;
}

/** A span as both threads know it. `key` finds it while it is open; the ids stand in for it afterwards. */
export interface SpanRef {
  readonly key: number;
  readonly traceId: string;
  readonly spanId: string;
  readonly sampled: boolean;
}

/** From the cell to a worker. A message is a list of these. Both sides number the events from 1, in this order. */
export type Order =
  | readonly ["start", Setup]
  | readonly ["event", topic: string, payload: Packed, isRequest?: boolean, span?: SpanRef]
  | readonly ["subscribers", ids: ReadonlyArray<string>]
  | readonly ["grant", credit: number]
  /** The cell's recovery lets a worker that has reported a failure go on. */
  | readonly ["recover"]
  /** The events that were accepted before the oldest `due` report have been sent, so that timer may queue. */
  | readonly ["fire"]
  /** The timeout has run out. `heard` is the number of messages with progress that the cell had got by then. */
  | readonly ["overdue", heard: number]
  | readonly ["stop", abandon: boolean];

/** An emit, or with `to` a send. `passes` is the number of the event that is being passed on, for its acknowledger. */
export type EmitReport = readonly [
  "emit",
  topic: string,
  Packed,
  isForEvent: boolean,
  passes: number | undefined,
  isRequest: boolean,
  to: string | undefined,
];

/** What a worker has for the tracer and the logger of the cell. */
export type TelemetryReport =
  | readonly ["span", key: number, name: string, Tracer.SpanKind, start: bigint, sampled: boolean, parent?: SpanRef]
  | readonly ["attribute", key: number, name: string, value: Packed]
  | readonly ["mark", key: number, name: string, time: bigint, attributes: Packed]
  | readonly ["spanEnd", key: number, time: bigint, failure?: Packed]
  | readonly ["log", LogLevel.Severity, parts: Packed[], annotations: Packed, failure?: Packed];

/** From a worker to the cell. A worker handles its events in order, so the current event is the oldest that it holds. */
export type Report =
  | readonly ["ready", Defaults]
  /** So many events have been processed. */
  | number
  | EmitReport
  | TelemetryReport
  | readonly ["answer", event: number, succeeded: boolean, value: Packed]
  /** `process` or a timer has failed, and the worker waits for the order to recover. */
  | readonly ["failed", reason: Packed, isForEvent: boolean]
  /** A timer has fallen due, and waits for the order to fire. */
  | readonly ["due"]
  | readonly ["recovered", failure?: Packed]
  /** The last report, with the error that the worker has ended with, if any. */
  | readonly ["ended", failure?: Packed];

/** One message from a worker. Only what comes of the work that the cell waits for is progress. */
export type Batch = readonly [reports: ReadonlyArray<Report>, isProgress: boolean];
