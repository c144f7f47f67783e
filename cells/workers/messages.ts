import type { LogLevel, Tracer } from "../../loop/effect.ts";
import type { Due } from "../internal.ts";
import type { Packed } from "./packing.ts";

/** The name of every worker, by which the entry module knows that it is in one. */
export const WORKER_NAME = "tidewell cell";

/** How many emits, spans and log lines a worker may have sent without a grant before it takes no more work. */
export const CREDIT = 512;

/** How many real milliseconds an overdue worker has to report what it had finished, and to end by itself. */
export const GRACE = 1000;

/** Returns the id of an event that came to a worker without one. Neither side pays for it until it is needed. */
export function idInWorker(setup: Setup, number: number): string {
  return `${setup.idPrefix}-${number}`;
}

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
  readonly idPrefix: string;
  /** The memory of its `BegunMark`. */
  readonly mark: SharedArrayBuffer;
  /** Set if the cell has options for I/O. Then each event is one attempt, and attempts can end in any order. */
  readonly attempts: AttemptSetup | undefined;
}

/** What a worker needs of its cell's options for I/O. */
export interface AttemptSetup {
  /** This worker's share of the cell's. */
  readonly concurrency: number;
  readonly timeout: number;
  readonly isDurable: boolean;
}

/** What only some events have. With `announces`, the worker reports `begun` before it calls the behavior. */
export interface EventDetails {
  readonly span?: SpanRef;
  readonly id?: string | undefined;
  /** The key that it was scheduled under, and the key that its attempt runs under. */
  readonly key?: string | undefined;
  readonly lane?: string | undefined;
  readonly attempt?: number;
  readonly announces?: boolean;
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
  | readonly ["event", topic: string, payload: Packed, isRequest?: boolean, details?: EventDetails]
  /** An attempt has been given up. */
  | readonly ["abort", event: number, reason: Packed]
  | readonly ["subscribers", ids: ReadonlyArray<string>]
  | readonly ["grant", credit: number]
  /** The cell's recovery lets a worker that has reported a failure go on. */
  | readonly ["recover"]
  /** The events that were accepted before the oldest `due` report have been sent, so that timer may queue. */
  | readonly ["fire"]
  /** The timeout has run out. `heard` is the number of messages with progress that the cell had got by then. */
  | readonly ["overdue", heard: number]
  | readonly ["stop", abandon: boolean];

/**
 * An emit, or with `to` a send. `source` is the number of the event that the behavior is handling, and `passes` that of
 * the event that is being passed on, for its acknowledger.
 */
export type EmitReport = readonly [
  "emit",
  topic: string,
  Packed,
  source: number | undefined,
  passes: number | undefined,
  isRequest: boolean,
  to: string | undefined,
];

/** A call of `schedule` or `cancel`. It has a `key` if it comes from an instance of `Behaviors.keyed`. */
export type ScheduleReport =
  | readonly [
    "schedule",
    source: number | undefined,
    key: string | undefined,
    name: string | undefined,
    Due,
    string,
    Packed,
  ]
  | readonly ["cancel", source: number | undefined, key: string | undefined, name: string];

/** What a worker has for the tracer and the logger of the cell. */
export type TelemetryReport =
  | readonly ["span", key: number, name: string, Tracer.SpanKind, start: bigint, sampled: boolean, parent?: SpanRef]
  | readonly ["attribute", key: number, name: string, value: Packed]
  | readonly ["mark", key: number, name: string, time: bigint, attributes: Packed]
  | readonly ["spanEnd", key: number, time: bigint, failure?: Packed]
  | readonly ["log", LogLevel.Severity, parts: Packed[], annotations: Packed, failure?: Packed];

/** From a worker to the cell. */
export type Report =
  | readonly ["ready", Defaults]
  /** So many events have been processed, in order. Attempts are reported one by one, as `done`. */
  | number
  | readonly ["begun" | "done", event: number]
  /** The answer to each order to abort. It shows that the thread is not stuck. */
  | readonly ["aborted"]
  | EmitReport
  | ScheduleReport
  | TelemetryReport
  | readonly ["answer", event: number, succeeded: boolean, value: Packed]
  /** `process` or a timer has failed, and unless it runs attempts, the worker waits for the order to recover. */
  | readonly ["failed", reason: Packed, event: number | undefined]
  /** A timer has fallen due, and waits for the order to fire. */
  | readonly ["due"]
  | readonly ["recovered", failure?: Packed]
  /** The last report, with the error that the worker has ended with, if any. */
  | readonly ["ended", failure?: Packed];

/** One message from a worker. Only what comes of the work that the cell waits for is progress. */
export type Batch = readonly [reports: ReadonlyArray<Report>, isProgress: boolean];
