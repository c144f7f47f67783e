import type { CellSnapshot, EventCounts } from "../../cells/mod.ts";
import type { Status, TreeSnapshot } from "../../loop/mod.ts";
import type { SceneRegistrySnapshot } from "../../scene/mod.ts";
import type { StoreRow } from "./events_report.ts";

/** What `snapshot.json` answers, and the page shows. Every list in it has a bound. Times are in milliseconds. */
export interface InspectorReport {
  /** The name of the root sentinel. */
  readonly name: string;
  /** When the sample was taken, on Effect's `Clock`. */
  readonly time: number;
  /** The time since the sample before, over which the rates are taken. The first sample has none, and no rates. */
  readonly window: number | null;
  /** How long a sample is shared, at the least. */
  readonly interval: number;
  /** Whether the one who asked may use the actions. */
  readonly actions: boolean;
  /** What is wrong, the worst first. It is empty while all is well. */
  readonly findings: ReadonlyArray<Finding>;
  /** The process that the tree runs in. */
  readonly process: ProcessRow;
  /** The last 15 minutes. */
  readonly history: History;
  /** Sums over all parts, listed or not. */
  readonly totals: Totals;
  /** The supervision tree from the top down, and then the parts outside it. */
  readonly tree: ReadonlyArray<TreeRow>;
  /** The environments, those with a bottleneck first if there are too many to list. */
  readonly environments: ReadonlyArray<EnvironmentRow>;
  /** The cells that are behind and wait for no other, the worst first. */
  readonly bottlenecks: ReadonlyArray<CellRow>;
  /** The cells with options for I/O, such as `retry` or `store`. Of too many, those with the most to do. */
  readonly queues: ReadonlyArray<QueueRow>;
  /** The stores, with the cells of all processes. */
  readonly stores: ReadonlyArray<StoreRow>;
  /** One environment, laid out. */
  readonly graph: Graph | null;
  /** The cell that the query names as `focus`. */
  readonly focus: CellRow | null;
  /** One page of the cells that match the query. */
  readonly cells: { readonly matches: number; readonly offset: number; readonly rows: ReadonlyArray<CellRow> };
  /** The recent failures of parts, requests and cells, newest first. */
  readonly failures: ReadonlyArray<FailureRow>;
  /** The recent dead letters, newest first. */
  readonly deadLetters: ReadonlyArray<DeadLetterRow>;
  /** The registries that the inspector was given. */
  readonly scenes: ReadonlyArray<RegistryRow>;
  /** The routes, those with the most requests first. */
  readonly routes: ReadonlyArray<RouteRow>;
  /** The requests that are open, by route. Those that wait for their response come first, and then the oldest. */
  readonly inFlight: ReadonlyArray<InFlightRow>;
}

/** The kinds of trouble. The manual says when each is reported. */
export type FindingKind =
  | "down"
  | "stuck"
  | "failing"
  | "hanging"
  | "memory"
  | "noWorker"
  | "bottleneck"
  | "restarting"
  | "errors"
  | "retrying"
  | "slow"
  | "misfit"
  | "paused"
  | "deadLetters"
  | "lagging";

/** One thing that is wrong. `subject` and `text` make a sentence. */
export interface Finding {
  readonly kind: FindingKind;
  readonly severity: "critical" | "warning";
  /** The name of a part, the id of a cell, or a method and a route. */
  readonly subject: string;
  /** The environment, if the subject is a cell. */
  readonly environment?: string;
  /** The store, if the finding is about a cell as that has it. */
  readonly store?: string;
  readonly text: string;
  /** The latest error behind it. */
  readonly error?: string;
  /** That error and its causes, if they are still known. */
  readonly chain?: Incident["chain"];
  /** How many of the subject's family have this trouble. */
  readonly count: number;
}

/** The process. Sizes are in bytes. */
export interface ProcessRow {
  readonly uptime: number;
  /** The processor time of all its threads so far. */
  readonly cpuTime: number;
  /** How many cores it kept busy in the last step of the history. */
  readonly cpu: number | null;
  readonly resident: number;
  readonly heapUsed: number;
  readonly heapLimit: number;
  /** The longest that the event loop has kept a timer waiting within the last minute. */
  readonly lag: number;
}

/** Series of equal length, with a point about every five seconds, oldest first. `lag` is the worst of each step. */
export type History = Readonly<
  Record<
    | "time"
    | "eventRate"
    | "pending"
    | "deadLetterRate"
    | "restarts"
    | "requestRate"
    | "errorRate"
    | "inFlight"
    | "resident"
    | "cpu"
    | "lag",
    ReadonlyArray<number>
  >
>;

/** A number for each second, or `null` before there are two samples. */
export type Rate = number | null;

/** Sums over the whole system. */
export interface Totals {
  readonly parts: number;
  readonly restarts: number;
  readonly cells: number;
  readonly pending: number;
  /** Since the start of this process. */
  readonly deadLetters: number;
  /** The dead letters that can be sent again now. */
  readonly keptLetters: number;
  readonly routes: number;
  readonly eventRate: Rate;
  readonly deadLetterRate: Rate;
  readonly requestRate: Rate;
  /** Of answers with a status from 500 up. */
  readonly errorRate: Rate;
  readonly errors: number;
  /** The requests that wait for their response. */
  readonly inFlight: number;
  readonly findings: number;
}

/** One supervised part. */
export interface PartRow extends Omit<TreeSnapshot, "children"> {
  /** Names it in an action. */
  readonly id: string;
  /** How long it has been running or stopped, where its sentinel knows. */
  readonly age: number | null;
  /** The calls of an actor, a pool or a group of jobs, or the turn of periodic work. */
  readonly activity?: { readonly running: number; readonly queued: number; readonly oldestRunning: number | null };
}

/** One part of a tree. Its parent is the nearest row above with a smaller depth. */
export interface TreeRow extends PartRow {
  readonly depth: number;
  /** How many of its children are left out. */
  readonly omitted: number;
}

/** One environment. Where two have the same id, the second is `id #2`. */
export interface EnvironmentRow extends EventCounts {
  readonly id: string;
  readonly status: Status;
  readonly cells: number;
  readonly bottlenecks: number;
}

/** A cell with a crowded mailbox is the `bottleneck`, unless it is `held` back by one further on. */
export type Pressure = "none" | "held" | "bottleneck";

/** A cell with a finding of one of these kinds is marked in the graph and the table. */
export type CellTrouble = "down" | "stuck" | "failing";

/** One cell. */
export interface CellRow extends Omit<CellSnapshot, "subscribers"> {
  readonly environment: string;
  /** The pattern that it shares with cells of like ids, such as `user-*`. */
  readonly family: string;
  readonly pressure: Pressure;
  /** Of processed events. */
  readonly rate: Rate;
  readonly trouble: CellTrouble | null;
  /** The topic of the event that it is handling, if it handles one at a time. */
  readonly topic?: string;
  /** Whether it is paused in memory. Of a cell with a store, `stores` says that. */
  readonly isPaused: boolean;
  /** The cell in whose mailbox it waits for room. */
  readonly blockedOn?: string;
}

/** A cell with options for I/O. */
export interface QueueRow extends CellRow {
  /** Its pending events. With a store, those of all processes. */
  readonly backlog: number;
  /** The dead letters that can still be sent again. */
  readonly keptLetters: number;
}

/** A rectangle by its centre. */
export interface Box {
  readonly x: number;
  readonly y: number;
  readonly width: number;
  readonly height: number;
}

/** A cell, or several as one. */
export interface GraphNode {
  /** A cell's id, or a family's pattern. It is `null` for the rest, which fitted nowhere. */
  readonly name: string | null;
  readonly cells: number;
  /** The worst among its cells. */
  readonly pressure: Pressure;
  readonly trouble: CellTrouble | null;
  /** Of its fullest mailbox. */
  readonly depth: number;
  readonly capacity: number;
  readonly rate: Rate;
  readonly deadLetterRate: Rate;
  /** Where its work is done, if not here: `4 workers`. */
  readonly note: string | null;
}

/** The subscriptions from one node to another, by their places in `nodes`. */
export interface GraphEdge {
  readonly from: number;
  readonly to: number;
  readonly rate: Rate;
}

/** The line of an edge, and the place of its label. */
export interface Course {
  readonly points: ReadonlyArray<readonly [number, number]>;
  readonly label: readonly [number, number];
}

/** A bounded view of an environment. */
export interface Graph {
  readonly environment: string;
  readonly view: "whole" | "grouped" | "neighbourhood";
  readonly width: number;
  readonly height: number;
  readonly nodes: ReadonlyArray<GraphNode & Box>;
  readonly edges: ReadonlyArray<GraphEdge & Course>;
  readonly omittedEdges: number;
}

/** Something that went wrong, once or several times alike. */
export interface Incident {
  /** Of the latest. */
  readonly time: number;
  readonly count: number;
  /** The sentinel and its child, the server and its route, or the environment and its cell. */
  readonly owner: string;
  readonly name: string;
  readonly error: string;
  /** The latest error and then its causes, each with the frames of its stack. */
  readonly chain: ReadonlyArray<{ readonly message: string; readonly stack: ReadonlyArray<string> }>;
}

/** A failure of a part or of requests, or the latest of a cell. */
export interface FailureRow extends Incident {
  readonly kind: "part" | "request" | "cell";
  /** The status that the requests were answered with. */
  readonly status?: number;
}

/** Events that a cell did not process. */
export interface DeadLetterRow extends Incident {
  readonly topic: string;
  /** Those of its events. */
  readonly ids: ReadonlyArray<string>;
  /** How often the latest one was tried, in a cell that counts that. */
  readonly attempts?: number;
  /** The latest one's, with the option `payloads`. */
  readonly payload?: string;
}

/** One registry of scenes. */
export interface RegistryRow extends SceneRegistrySnapshot {
  readonly name: string;
  /** The props of its oldest scenes, with the option `sceneValues`. */
  readonly values?: ReadonlyArray<Readonly<Record<string, string>>>;
}

/** One method of one route pattern. */
export interface RouteRow {
  readonly server: string;
  readonly method: string;
  readonly route: string;
  readonly requests: number;
  /** The answers with a status from 500 up. */
  readonly errors: number;
  readonly rate: Rate;
  readonly errorRate: Rate;
  /** Estimated from a histogram in which recent requests count most. */
  readonly p50: number | null;
  readonly p99: number | null;
}

/** The open requests of one method and route pattern. */
export interface InFlightRow {
  readonly server: string;
  readonly method: string;
  readonly route: string;
  /** Whether they have their response, and go on as a stream or a WebSocket. */
  readonly streaming: boolean;
  readonly count: number;
  /** How many have waited for their response for longer than `stuckAfter`. */
  readonly overdue: number;
  /** The age of the oldest. */
  readonly oldest: number;
}
