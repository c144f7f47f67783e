// Runs in the browser: see document.ts for the rules of such a file.
import type { InspectorReport, Totals } from "../report.ts";
import { cellsPager, cellsTable, focusPanel } from "./cells.ts";
import { type PageDocument, type PageNode, patch } from "./dom.ts";
import { networkBar, networkGraph } from "./network.ts";
import { findings, tiles } from "./overview.ts";
import { deadLetterList, failureList, routesTable, scenesTable, treeTable } from "./tables.ts";
import { type Choices, linkTo, pill, queryString } from "./widgets.ts";

declare const document: PageDocument;
declare const history: { replaceState(state: null, title: string, url: string): void };

export function byId(id: string): PageNode {
  return document.querySelector(`#${id}`)!;
}

export function readChoices(): Choices {
  return Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
}

export function draw(report: InspectorReport, course: ReadonlyArray<Totals>, choices: Choices, pageSize: number): void {
  document.title = `${report.name} · Tidewell inspector`;
  const sections = {
    name: report.name,
    findings: findings(report, choices),
    tiles: tiles(course),
    environments: networkBar(report, choices),
    graph: networkGraph(report, choices),
    focus: focusPanel(report, choices),
    tree: treeTable(report),
    failures: failureList(report),
    pager: cellsPager(report, choices, pageSize),
    cells: cellsTable(report, choices),
    letters: deadLetterList(report, choices),
    routes: routesTable(report),
    scenes: scenesTable(report),
  };
  for (const [id, content] of Object.entries(sections)) patch(byId(id), content);
}

/** Scrolls a graph that is larger than its frame to the chosen cell, or else to the bottleneck. */
export function centreGraph(): void {
  const node = document.querySelector(".node[aria-current]") ?? document.querySelector(".node.bottleneck");
  if (!node) return;
  const graph = byId("graph");
  const [inner, outer] = [node.getBoundingClientRect(), graph.getBoundingClientRect()];
  graph.scrollLeft += inner.left - outer.left + (inner.width - outer.width) / 2;
  graph.scrollTop += inner.top - outer.top + (inner.height - outer.height) / 2;
}

/** Asks for a report again and again, while the page can be seen. So there is no connection to lose. */
export function start(): void {
  const pageSize = 15;
  const source = `${location.origin}${location.pathname.replace(/\/$/, "")}/snapshot.json`;
  const search = byId("search");
  const course: Totals[] = [];
  let last: InspectorReport | undefined;
  let centredOn = "";
  let paused = false;
  let round = 0;
  let timer: ReturnType<typeof setTimeout> | undefined;

  const tell = (state: string, tone: string, text: string): void => {
    document.body.setAttribute("data-state", state);
    patch(byId("connection"), pill(tone, text));
  };
  const show = (report: InspectorReport, choices: Choices): void => {
    if (report.time !== last?.time && course.push(report.totals) > 120) course.shift();
    last = report;
    draw(report, course, choices, pageSize);
    const subject = JSON.stringify([report.graph?.environment, choices.focus]);
    if (subject !== centredOn) centreGraph();
    centredOn = subject;
  };
  const refresh = async (): Promise<void> => {
    const mine = ++round;
    clearTimeout(timer);
    const choices = readChoices();
    // The first report picks the environment with the bottleneck. From then on only the viewer changes it.
    const query = queryString({ environment: last?.graph?.environment, ...choices, limit: String(pageSize) });
    const answer: InspectorReport | string = await fetch(`${source}?${query}`, { signal: AbortSignal.timeout(15_000) })
      .then(async (response) => response.ok ? await response.json() : `Answered ${response.status}, trying again`)
      .catch(() => "Reconnecting");
    if (mine !== round) return;
    if (!paused && !document.hidden) timer = setTimeout(refresh, last?.interval ?? 1000);
    if (typeof answer === "string") return tell("stale", "bottleneck", answer);
    tell("fresh", paused ? "none" : "good", paused ? "Paused" : "Live");
    show(answer, choices);
  };
  const follow = (): void => {
    search.value = readChoices().search ?? "";
    refresh();
  };

  addEventListener("hashchange", () => {
    const { focus, search: sought } = readChoices();
    if (focus && focus !== last?.focus?.id) byId("graph").scrollIntoView({ block: "nearest" });
    else if (sought && sought !== search.value) byId("cells").scrollIntoView({ block: "nearest" });
    follow();
  });
  document.addEventListener("visibilitychange", () => void (document.hidden || paused || refresh()));
  search.addEventListener("input", () => {
    history.replaceState(null, "", linkTo(readChoices(), { search: search.value, offset: undefined }));
    refresh();
  });
  byId("pause").addEventListener("click", () => {
    paused = !paused;
    byId("pause").textContent = paused ? "Resume" : "Pause";
    refresh();
  });
  document.addEventListener("keydown", (event) => {
    if (document.activeElement === search) return;
    if (event.key === "Escape") location.hash = linkTo(readChoices(), { focus: undefined });
    if (event.key !== "/") return;
    event.preventDefault();
    search.focus();
  });
  byId("json").setAttribute("href", source);
  byId("metrics").setAttribute("href", new URL("metrics", source).href);
  follow();
}
