import { clipped } from "../label_budget.ts";
import { nodesOf, type PartSample } from "../sampling/part_sample.ts";
import type { TreeRow } from "../report.ts";

const MOST_ROWS = 200;

/** How many children of one parent are listed. */
const MOST_CHILDREN = 20;

/** The trees as rows, in order of arrival. Where not all fit, those in trouble and their ancestors go first. */
export function treeRows(trees: ReadonlyArray<PartSample>): TreeRow[] {
  const trouble = new Map<PartSample, number>();
  const troubleOf = (node: PartSample): number => trouble.get(node) ?? 0;
  for (const node of nodesOf(trees).reverse()) {
    const isDown = node.status !== "running" || node.nextTryIn !== null || node.trouble !== undefined;
    const own = isDown ? Number.MAX_SAFE_INTEGER : node.restarts + (node.activity?.queued ?? 0);
    const worst = node.children.reduce((most, child) => Math.max(most, troubleOf(child)), own);
    if (worst > 0) trouble.set(node, worst);
  }

  const worstFirst = (a: PartSample, b: PartSample): number => troubleOf(b) - troubleOf(a);
  const listed = new Set<PartSample>();
  const candidates = trees.slice(0, MOST_ROWS);
  while (candidates.length > 0 && listed.size < MOST_ROWS) {
    const node = candidates.shift()!;
    listed.add(node);
    candidates.push(...node.children.toSorted(worstFirst).slice(0, MOST_CHILDREN));
    if (node.children.length > 0) candidates.sort(worstFirst).splice(MOST_ROWS);
  }

  const rowsOf = ({ children, ...facts }: PartSample, depth: number): TreeRow[] => {
    const shown = children.filter((child) => listed.has(child));
    const row = { ...facts, name: clipped(facts.name), depth, omitted: children.length - shown.length };
    return [row, ...shown.flatMap((child) => rowsOf(child, depth + 1))];
  };
  return trees.filter((tree) => listed.has(tree)).flatMap((tree) => rowsOf(tree, 0));
}
