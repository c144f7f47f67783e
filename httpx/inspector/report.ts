import type { CellSnapshot, EventCounts } from "../../cells/mod.ts";
import type { Status, TreeSnapshot } from "../../loop/mod.ts";
import type { SceneRegistrySnapshot } from "../../scene/mod.ts";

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
  /** Sums over all parts, listed or not. */
  readonly totals: Totals;
  /** The supervision tree from the top down, and then the parts outside it. */
  readonly tree: ReadonlyArray<TreeRow>;
  /** The environments, those with a bottleneck first if there are too many to list. */
  readonly environments: ReadonlyArray<EnvironmentRow>;
  /** The cells that are behind and wait for no other, the worst first. */
  readonly bottlenecks: ReadonlyArray<CellRow>;
  /** One environment, laid out. */
  readonly graph: Graph | null;
  /** The cell that the query names as `focus`. */
  readonly focus: CellRow | null;
  /** One page of the cells that match the query. */
  readonly cells: { readonly matches: number; readonly offset: number; readonly rows: ReadonlyArray<CellRow> };
  /** The failures among the tree's recent events, newest first. */
  readonly failures: ReadonlyArray<Incident>;
  /** The recent dead letters, newest first. */
  readonly deadLetters: ReadonlyArray<DeadLetterRow>;
  /** The registries that the inspector was given. */
  readonly scenes: ReadonlyArray<RegistryRow>;
  /** The routes, those with the most requests first. */
  readonly routes: ReadonlyArray<RouteRow>;
}

/** A number for each second, or `null` before there are two samples. */
export type Rate = number | null;

/** Sums over the whole system. */
export interface Totals {
  readonly parts: number;
  readonly restarts: number;
  readonly cells: number;
  readonly pending: number;
  readonly deadLetters: number;
  readonly routes: number;
  readonly eventRate: Rate;
  readonly deadLetterRate: Rate;
  readonly requestRate: Rate;
}

/** One part of a tree. Its parent is the nearest row above with a smaller depth. */
export interface TreeRow extends Omit<TreeSnapshot, "children"> {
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

/** One cell. */
export interface CellRow extends Omit<CellSnapshot, "subscribers"> {
  readonly environment: string;
  /** The pattern that it shares with cells of like ids, such as `user-*`. */
  readonly family: string;
  readonly pressure: Pressure;
  /** Of processed events. */
  readonly rate: Rate;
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
  /** The sentinel and its child, or the environment and its cell. */
  readonly owner: string;
  readonly name: string;
  readonly error: string;
}

/** Events that a cell did not process. */
export interface DeadLetterRow extends Incident {
  readonly topic: string;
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
  /** Estimated from a histogram in which recent requests count most. */
  readonly p50: number | null;
  readonly p99: number | null;
}
