import { groupBy } from "../../../loop/internal.ts";
import { SEVERITY } from "./cell_table.ts";
import { type CellSample, fillOf, type NetworkSample } from "../sampling/network_sample.ts";
import { plus } from "../rates.ts";
import type { Graph, GraphEdge, GraphNode, Rate } from "../report.ts";

/** What an eye can take in, and what the layout can place without holding up the service. */
const MOST_NODES = 24;
const MOST_EDGES = 36;

/** How many cells in trouble are drawn apart from their families. */
const MOST_SINGLED_OUT = 3;

/** A graph before its layout. */
export interface Outline extends Pick<Graph, "view" | "omittedEdges"> {
  readonly nodes: ReadonlyArray<GraphNode>;
  readonly edges: ReadonlyArray<GraphEdge>;
}

/** A small network whole. Of a large one, the families, or what is within two steps of the focus. */
export function outlineOf(network: NetworkSample, focus: CellSample | undefined): Outline {
  const all = [...network.cells.values()];
  const near = focus && all.length > MOST_NODES ? neighbourhood(network, focus) : undefined;
  const cells = near ? all.filter((cell) => near.has(cell)) : all;
  const troubled = new Set([...network.notable.filter(({ trouble }) => trouble), ...network.bottlenecks]);
  const worst = [...troubled].filter((cell) => near?.has(cell) ?? true).slice(0, MOST_SINGLED_OUT);
  const singled = new Set(focus ? [focus, ...worst] : worst);
  const { groups, rest } = cells.length > MOST_NODES
    ? families(cells, singled)
    : { groups: cells.map((cell) => [cell]), rest: [] };

  const nodes = groups.map((group) => nodeOf(group.length > 1 ? group[0].family : group[0].snapshot.id, group));
  if (rest.length > 0) nodes.push(nodeOf(null, rest));
  const edges = edgesOf([...groups, rest]);
  const matters = (at: number): number => +singled.has(groups[at]?.[0]);
  // No rate decides what is kept, so that the picture stands still.
  const kept = new Set(
    edges.toSorted((a, b) => matters(b.from) + matters(b.to) - matters(a.from) - matters(a.to)).slice(0, MOST_EDGES),
  );
  return {
    view: near ? "neighbourhood" : cells.length > MOST_NODES ? "grouped" : "whole",
    nodes,
    edges: edges.filter((edge) => kept.has(edge)),
    omittedEdges: edges.length - kept.size,
  };
}

function neighbourhood({ cells }: NetworkSample, focus: CellSample): Set<CellSample> {
  const below = new Set([focus]);
  const above = new Set([focus]);
  for (let step = 0; step < 2; step++) {
    for (const { snapshot } of [...below]) {
      for (const { id } of snapshot.subscribers) below.add(cells.get(id) ?? focus);
    }
    const reached = new Set(Array.from(above, ({ snapshot }) => snapshot.id));
    for (const cell of cells.values()) if (cell.snapshot.subscribers.some(({ id }) => reached.has(id))) above.add(cell);
  }
  return new Set([...below, ...above]);
}

/** The cells by family. Those singled out, their neighbours and the largest get a node, and the others are the rest. */
function families(cells: CellSample[], singled: Set<CellSample>): { groups: CellSample[][]; rest: CellSample[] } {
  const all = [...groupBy(cells, (cell) => singled.has(cell) ? cell : cell.family).values()];
  if (all.length <= MOST_NODES) return { groups: all, rest: [] };
  const ids = new Set(Array.from(singled, ({ snapshot }) => snapshot.id));
  const fed = new Set([...singled].flatMap(({ snapshot }) => snapshot.subscribers.map(({ id }) => id)));
  const isNext = ({ snapshot }: CellSample): boolean =>
    fed.has(snapshot.id) || snapshot.subscribers.some(({ id }) => ids.has(id));
  const ranked = all.map((group) => ({ group, rank: singled.has(group[0]) ? 2 : +group.some(isNext) }))
    .sort((a, b) => b.rank - a.rank || b.group.length - a.group.length);
  const kept = new Set(ranked.slice(0, MOST_NODES - 1).map(({ group }) => group));
  return { groups: all.filter((group) => kept.has(group)), rest: all.filter((group) => !kept.has(group)).flat() };
}

function nodeOf(name: string | null, cells: ReadonlyArray<CellSample>): GraphNode {
  let { pressure, snapshot: fullest } = cells[0];
  let rate: Rate = null;
  let deadLetterRate: Rate = null;
  for (const cell of cells) {
    if (SEVERITY[cell.pressure] > SEVERITY[pressure]) pressure = cell.pressure;
    if (fillOf(cell.snapshot) > fillOf(fullest)) fullest = cell.snapshot;
    rate = plus(rate, cell.rate);
    deadLetterRate = plus(deadLetterRate, cell.deadLetterRate);
  }
  const { depth, capacity, details } = fullest;
  const note = cells.length === 1 ? noteOn(details) : null;
  const trouble = cells.find((cell) => cell.trouble)?.trouble ?? null;
  return { name, cells: cells.length, pressure, trouble, depth, capacity, rate, deadLetterRate, note };
}

/** A cell that stands for workers or for partitions on NATS says so in its details. */
function noteOn(details: CellSample["snapshot"]["details"]): string | null {
  for (const kind of ["worker", "partition"]) {
    const told = details?.[`${kind}s`];
    const count = Array.isArray(told) ? told.length : told;
    if (typeof count === "number") return `${count} ${kind}${count === 1 ? "" : "s"}`;
  }
  return null;
}

/** The subscriptions between groups, summed. Those among the cells of one group are left out. */
function edgesOf(groups: ReadonlyArray<ReadonlyArray<CellSample>>): GraphEdge[] {
  const places = new Map<string, number>();
  groups.forEach((group, place) => group.forEach(({ snapshot }) => places.set(snapshot.id, place)));
  return groups.flatMap((group, from) => {
    const rates = new Map<number, Rate>();
    for (const { snapshot, flows } of group) {
      snapshot.subscribers.forEach(({ id }, at) => {
        const to = places.get(id);
        if (to !== undefined && (to !== from || group.length === 1)) {
          rates.set(to, plus(rates.get(to) ?? null, flows[at]));
        }
      });
    }
    return Array.from(rates, ([to, rate]) => ({ from, to, rate }));
  });
}
