import { Child, type Lifecycle, RunningSentinel, snapshotOf } from "../../../loop/internal.ts";
import type { PartRow } from "../report.ts";

/** One part of a tree in a sample. */
export interface PartSample extends PartRow {
  readonly children: ReadonlyArray<PartSample>;
}

/** Describes a tree, with what each part is doing. `idOf` names parts for actions. It does not recurse. */
export function sampleTree(top: Lifecycle, now: number, idOf: (part: Lifecycle) => string): PartSample {
  const trees: PartSample[] = [];
  const open = [{ part: top, snapshot: snapshotOf(top, childrenOf, now), siblings: trees }];
  for (const { part, snapshot, siblings } of open) {
    const children: PartSample[] = [];
    siblings.push({ ...snapshot, id: idOf(part), age: ageOf(part, now), ...activityOf(part, now), children });
    childrenOf(part).forEach(({ observable }, at) => {
      open.push({ part: observable, snapshot: snapshot.children[at], siblings: children });
    });
  }
  return trees[0];
}

/** Every node of some trees, each before its children. */
export function nodesOf(trees: ReadonlyArray<PartSample>): PartSample[] {
  const nodes = [...trees];
  for (const node of nodes) for (const child of node.children) nodes.push(child);
  return nodes;
}

/** The `restarts` of a part's snapshot, without the cost of one. */
export function restartsOf({ watcher, life }: Lifecycle): number {
  return (watcher instanceof Child ? watcher.lives - 1 : 0) + (life.retries?.count ?? 0);
}

function childrenOf(part: Lifecycle): Child[] {
  return part instanceof RunningSentinel ? part.childList.list() : [];
}

function ageOf({ watcher, status, life }: Lifecycle, now: number): number | null {
  if (!(watcher instanceof Child) || status === "stopping") return null;
  const since = status === "stopped" ? watcher.endedAt : life.retries?.dueAt ?? watcher.beganAt;
  return since > now ? null : Math.round(now - since);
}

function activityOf({ life, status }: Lifecycle, now: number): Pick<PartRow, "activity"> {
  if (life.activity === undefined || status === "stopped") return {};
  const { running, queued, since } = life.activity();
  return { activity: { running, queued, oldestRunning: since === undefined ? null : Math.round(now - since) } };
}
