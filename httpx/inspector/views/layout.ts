import { type EdgeLabel, Graph as Dagre, type GraphLabel, layout, type NodeLabel } from "@dagrejs/dagre";
import type { Outline } from "./grouping.ts";
import type { Box, Course, Graph } from "../report.ts";

const NODE = { width: 156, height: 62 };
const LABEL = { width: 40, height: 16 };

/** How many layouts are remembered. */
const REMEMBERED = 32;

interface Placing extends Pick<Graph, "width" | "height"> {
  readonly boxes: ReadonlyArray<Box>;
  readonly courses: ReadonlyArray<Course>;
}

/** Lays graphs out from left to right. That is the dearest part of a view, so it is done once for each shape. */
export class Layouts {
  readonly #byShape = new Map<string, Placing>();

  arrange(environment: string, outline: Outline): Graph {
    const shape = `${outline.nodes.length} ${outline.edges.map(({ from, to }) => `${from}>${to}`)}`;
    const placing = this.#byShape.get(shape) ?? place(outline);
    this.#byShape.delete(shape);
    this.#byShape.set(shape, placing);
    if (this.#byShape.size > REMEMBERED) this.#byShape.delete(this.#byShape.keys().next().value!);
    const { width, height, boxes, courses } = placing;
    const nodes = outline.nodes.map((node, at) => ({ ...node, ...boxes[at] }));
    const edges = outline.edges.map((edge, at) => ({ ...edge, ...courses[at] }));
    return { environment, ...outline, width, height, nodes, edges };
  }
}

function place({ nodes, edges }: Outline): Placing {
  const linked = new Set(edges.flatMap(({ from, to }) => [from, to]));
  const graph = new Dagre<GraphLabel, NodeLabel, EdgeLabel>();
  graph.setGraph({ rankdir: "LR", nodesep: 26, edgesep: 12, ranksep: 44, marginx: 14, marginy: 26 });
  for (const at of [...linked].sort((a, b) => a - b)) graph.setNode(`n${at}`, { ...NODE });
  for (const { from, to } of edges) if (from !== to) graph.setEdge(`n${from}`, `n${to}`, { ...LABEL, labelpos: "c" });
  if (linked.size > 0) layout(graph, { useDynamic: false });
  let { width = 0, height = 0 } = graph.graph();

  // Cells with no subscription go in rows below, where the library would make one tall column of them.
  const [stepX, stepY, top] = [NODE.width + 28, NODE.height + 28, height];
  const columns = Math.max(5, Math.floor(width / stepX));
  let loose = 0;
  const boxes = nodes.map((_, at): Box => {
    if (linked.has(at)) return { ...NODE, x: graph.node(`n${at}`).x!, y: graph.node(`n${at}`).y! };
    const [column, row] = [loose % columns, Math.floor(loose++ / columns)];
    width = Math.max(width, (column + 1) * stepX);
    height = top + (row + 1) * stepY;
    return { ...NODE, x: (column + 0.5) * stepX, y: top + (row + 0.5) * stepY };
  });
  const courses = edges.map(({ from, to }) => {
    return from === to ? loopOver(boxes[from]) : courseOf(boxes[from], boxes[to], graph.edge(`n${from}`, `n${to}`));
  });
  return { width, height, boxes, courses };
}

/** The library aims at the centres of nodes, and cuts the corners of others. This leaves and enters by the sides. */
function courseOf(from: Box, to: Box, { points = [], x = 0, y = 0 }: EdgeLabel): Course {
  const half = Math.sign(to.x - from.x) * NODE.width / 2;
  const drop = half < 0 ? 18 : 0;
  // The points between the ends lie by turns in a column of labels and in a column of nodes.
  const between = points.slice(1, -1).flatMap(({ x, y }, at): Course["points"] => {
    return at % 2 === 0 ? [[x, y]] : [[x - half, y], [x + half, y]];
  });
  return { points: [[from.x + half, from.y + drop], ...between, [to.x - half, to.y + drop]], label: [x, y] };
}

function loopOver({ x, y, width, height }: Box): Course {
  const [right, top] = [x + width / 2, y - height / 2];
  return { points: [[right, top + 6], [right, top + 20]], label: [right + 18, top - 6] };
}
