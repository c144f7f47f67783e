// Runs in the browser: see document.ts for the rules of such a file.
import type { Course, Graph, InspectorReport } from "../report.ts";
import { type Content, h, type Tag } from "./dom.ts";
import { brief, type Choices, counted, linkTo, nothing, percentFull, perSecond, whole } from "./widgets.ts";

/** A link for each environment, and what the graph shows of the chosen one. */
export function networkBar({ environments, graph, focus, findings }: InspectorReport, choices: Choices): Content {
  const tabs = environments.map(({ id, bottlenecks }) => {
    const href = linkTo(choices, { environment: id, focus: undefined });
    const isTroubled = bottlenecks > 0 || findings.some(({ environment }) => environment === id);
    const current = id === graph?.environment && "true";
    return h("a.tab", { href, class: isTroubled && "bottleneck", "aria-current": current, title: id }, id);
  });
  const notes = [
    graph?.view === "grouped" && "Cells with like ids are drawn as one",
    graph?.view === "neighbourhood" && `Within two steps of ${focus?.id}`,
    graph && graph.omittedEdges > 0 && `${counted(graph.omittedEdges, "edge")} left out`,
  ];
  return [
    tabs,
    h("span.faint", {}, notes.filter(Boolean).join(" · ")),
    choices.focus &&
    h(
      "a",
      { href: linkTo(choices, { focus: undefined }) },
      graph?.view === "neighbourhood" ? "Show all" : "Close details",
    ),
  ];
}

export function networkGraph({ graph }: InspectorReport, choices: Choices): Tag {
  if (!graph) return nothing("There is no environment in the tree.");
  if (graph.nodes.length === 0) return nothing("This environment has no cells.");
  const { width, height, edges, nodes } = graph;
  const scale = Math.min(1.1, 600 / height);
  const busiest = Math.max(1, ...edges.map(({ rate }) => rate ?? 0));
  const arrows = ["none", "held", "bottleneck"].map((tone) => {
    const size = { markerWidth: 9, markerHeight: 9, markerUnits: "userSpaceOnUse" };
    const marker = { id: `to-${tone}`, class: tone, viewBox: "0 0 8 8", refX: 6.5, refY: 4, orient: "auto", ...size };
    return h("marker", marker, h("path", { d: "M0,0L8,4L0,8z" }));
  });
  const lines = edges.map((edge) => {
    const tone = nodes[edge.to].cells === 1 ? nodes[edge.to].pressure : "none";
    const thickness = 1 + 2 * Math.sqrt((edge.rate ?? 0) / busiest);
    const stroke = { "stroke-width": thickness, "marker-end": `url(#to-${tone})`, "stroke-dasharray": !edge.rate && 4 };
    return h("path.edge", { class: tone, d: curve(edge), ...stroke });
  });
  return h(
    "svg",
    // It shrinks to fit for as long as it can be read, and is scrolled from there on.
    {
      role: "group",
      "aria-label": "Cells and subscriptions",
      viewBox: `0 0 ${width} ${height}`,
      style: `max-width:${width * scale}px;min-width:${width * 0.72}px`,
    },
    h("defs", {}, arrows),
    h("g", {}, lines),
    h("g", {}, edges.map(({ label: [x, y], rate }) => rate !== null && h("text.flow", { x, y }, perSecond(rate)))),
    h("g", {}, nodes.map((node) => networkNode(node, graph, choices))),
  );
}

/** A line that is level at each of its points. */
export function curve({ points }: Course): string {
  return points.map(([x, y], at) => {
    if (at === 0) return `M${x},${y}`;
    const [lastX, lastY] = points[at - 1];
    // Only the edge from a cell to itself goes neither left nor right.
    const turn = x === lastX ? x + 30 : (lastX + x) / 2;
    return `C${turn},${lastY} ${turn},${y} ${x},${y}`;
  }).join("");
}

export function networkNode(node: Graph["nodes"][number], { environment }: Graph, choices: Choices): Tag {
  const { x, y, width, height, cells, depth, capacity, pressure, trouble, deadLetterRate } = node;
  const name = node.name ?? "others";
  const letters = [...name];
  // East Asian letters and emoji are wider than the rest.
  const room = /[\u2e80-\uffff]/.test(name) ? 10 : 17;
  const single = cells === 1 && node.name !== null;
  const href = linkTo(choices, single ? { environment, focus: name } : { search: node.name ?? "", offset: undefined });
  const losing = Boolean(deadLetterRate) && `losing ${perSecond(deadLetterRate)}`;
  const words = trouble ?? { bottleneck: "bottleneck", held: "held back", none: losing }[pressure];
  const badge = [single ? node.note : counted(cells, "cell"), words].filter(Boolean).join(" · ");
  const isBounded = capacity < 2 ** 24;
  const summary = `${name}: ${whole(depth)}${isBounded ? ` of ${whole(capacity)}` : ""} in the mailbox, ${
    perSecond(node.rate)
  }. ${badge}`;
  const frame = { width, height, rx: 8 };
  const track = { x: 10, y: height - 14, height: 6, rx: 3 };
  return h(
    "a.node",
    {
      href,
      "data-key": name,
      class: trouble ? "bottleneck" : pressure,
      "aria-current": single && name === choices.focus && "true",
    },
    h("title", {}, summary),
    h(
      "g",
      { transform: `translate(${x - width / 2},${y - height / 2})` },
      h("rect.frame", { ...frame, x: 4, y: 4, visibility: single && "hidden" }),
      h("rect.frame", frame),
      h("text.id", { x: 10, y: 23 }, letters.length > room ? `${letters.slice(0, room - 1).join("")}…` : name),
      h("text", { x: 10, y: 41 }, perSecond(node.rate)),
      h("text", { x: width - 10, y: 41, "text-anchor": "end" }, brief(depth), isBounded && `/${brief(capacity)}`),
      h("rect.track", { ...track, width: width - 20 }),
      h("rect.fill", { ...track, width: (width - 20) * percentFull(depth, capacity) / 100 }),
      badge && [
        h("rect.badge", { x: 8, y: -8, width: badge.length * 6.1 + 12, height: 16, rx: 8 }),
        h("text.badge", { x: 14, y: 3.5, textLength: badge.length * 6.1 }, badge),
      ],
    ),
  );
}
