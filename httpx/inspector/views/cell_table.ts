import { describe } from "../../../loop/internal.ts";
import { clipped } from "../label_budget.ts";
import { type CellSample, fillOf, type NetworkSample } from "../sampling/network_sample.ts";
import type { Query } from "./query.ts";
import type { CellRow, InspectorReport, Pressure, QueueRow } from "../report.ts";

/** Orders the kinds of pressure. */
export const SEVERITY: Readonly<Record<Pressure, number>> = { none: 0, held: 1, bottleneck: 2 };

/** The most values of one cell's details, and how deep they may lie. */
const DETAIL_VALUES = 2000;
const DETAIL_DEPTH = 4;

const KEYS: Readonly<Record<Query["sort"], (cell: CellSample) => number | string>> = {
  fill: ({ pressure, trouble, snapshot }) => (trouble ? 3 : SEVERITY[pressure]) + Math.min(1, fillOf(snapshot)) / 2,
  id: ({ snapshot }) => snapshot.id,
  environment: ({ environment }) => environment,
  status: ({ snapshot }) => snapshot.status,
  rate: ({ rate }) => rate ?? 0,
  processed: ({ snapshot }) => snapshot.processed,
  failures: ({ snapshot }) => snapshot.failures,
  deadLetters: ({ snapshot }) => snapshot.deadLetters,
};

/** One page of the cells whose id holds the search, or whose family is the search. */
export function cellTable(networks: Iterable<NetworkSample>, query: Query): InspectorReport["cells"] {
  const { search, sort, order, limit } = query;
  const needle = search.toLowerCase();
  const matches: Array<{ cell: CellSample; key: number | string }> = [];
  for (const { cells } of networks) {
    for (const cell of cells.values()) {
      const found = needle === "" || cell.family === search || cell.snapshot.id.toLowerCase().includes(needle);
      if (found) matches.push({ cell, key: KEYS[sort](cell) });
    }
  }
  const sign = order === "asc" ? 1 : -1;
  matches.sort((a, b) => a.key === b.key ? 0 : a.key > b.key ? sign : -sign);
  const offset = query.offset < matches.length ? query.offset : Math.max(0, matches.length - limit);
  const rows = matches.slice(offset, offset + limit).map(({ cell }) => cellRow(cell));
  return { matches: matches.length, offset, rows };
}

/** The cells with options for I/O. Of too many, those in trouble, and then those with the most work left. */
export function queueRows(networks: ReadonlyArray<NetworkSample>, limit: number): QueueRow[] {
  const queues = networks.flatMap(({ cells, letters }) =>
    [...cells.values()].filter(({ snapshot }) => snapshot.running !== undefined).map((cell) => {
      const { id, stored, pending } = cell.snapshot;
      const keptLetters = stored?.deadLetters ?? letters.get(id) ?? 0;
      return { cell, backlog: stored?.events ?? pending, keptLetters };
    })
  );
  const need = ({ cell, backlog, keptLetters }: typeof queues[number]): number =>
    cell.trouble ? Number.MAX_SAFE_INTEGER : backlog + keptLetters;
  const worst = new Set(queues.toSorted((a, b) => need(b) - need(a)).slice(0, limit));
  // They keep their order, so that a row and its buttons stay under the pointer.
  return queues.filter((queue) => worst.has(queue)).map(({ cell, ...counts }) => ({ ...cellRow(cell), ...counts }));
}

/** A cell as the report has it. */
export function cellRow(cell: CellSample): CellRow {
  const { environment, family, pressure, rate, trouble, blockedOn, isPaused, snapshot } = cell;
  const { subscribers: _, details, ...counts } = snapshot;
  const topic = cell.topic && clipped(cell.topic);
  return {
    environment,
    family,
    pressure,
    rate,
    trouble,
    topic,
    blockedOn,
    isPaused,
    ...counts,
    ...(details && { details: tame(details) }),
  };
}

/** A behavior's details may hold anything. This is a small copy that JSON can hold. */
function tame(details: object): Record<string, unknown> {
  let left = DETAIL_VALUES;
  const fields = (of: object, depth: number): Record<string, unknown> =>
    Object.fromEntries(Object.entries(of).slice(0, left).map(([key, value]) => [clipped(key), copy(value, depth)]));
  const copy = (value: unknown, depth: number): unknown => {
    left = Math.max(0, left - 1);
    if (typeof value === "string") return clipped(value);
    if (typeof value === "number" || typeof value === "boolean" || value === null || value === undefined) return value;
    if (depth === DETAIL_DEPTH && typeof value === "object") return "…";
    if (Array.isArray(value)) return value.slice(0, left).map((item) => copy(item, depth + 1));
    return Object.getPrototypeOf(value) === Object.prototype ? fields(value, depth + 1) : describe(value, 200);
  };
  try {
    return fields(details, 0);
  } catch (error) {
    return { error: describe(error) };
  }
}
