// Runs in the browser: see document.ts for the rules of such a file.
import type { InspectorReport } from "../report.ts";
import { cellsPager, cellsTable, focusPanel, queuesTable } from "./cells.ts";
import { type PageDocument, type PageNode, patch } from "./dom.ts";
import { networkBar, networkGraph } from "./network.ts";
import { findingLine, findingList, tiles } from "./overview.ts";
import { deadLetterList, failureList, inFlightTable, routesTable, scenesTable, treeTable } from "./tables.ts";
import { type Choices, linkTo, pill, queryString, timeSpan } from "./widgets.ts";

declare const document: PageDocument;
declare function confirm(question: string): boolean;
declare const history: { replaceState(state: null, title: string, url: string): void };

export function byId(id: string): PageNode {
  return document.querySelector(`#${id}`)!;
}

export function readChoices(): Choices {
  return Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
}

export function draw(report: InspectorReport, choices: Choices, pageSize: number): void {
  document.title = `${
    report.totals.findings > 0 ? `(${report.totals.findings}) ` : ""
  }${report.name} · Tidewell inspector`;
  const sections = {
    name: report.name,
    uptime: `up for ${timeSpan(report.process.uptime)}`,
    findings: findingList(report, choices),
    tiles: tiles(report),
    environments: networkBar(report, choices),
    graph: networkGraph(report, choices),
    focus: focusPanel(report, choices),
    tree: treeTable(report),
    failures: failureList(report, choices),
    queues: queuesTable(report, choices),
    pager: cellsPager(report, choices, pageSize),
    cells: cellsTable(report, choices),
    letters: deadLetterList(report, choices),
    flight: inFlightTable(report),
    routes: routesTable(report),
    scenes: scenesTable(report),
  };
  for (const [id, content] of Object.entries(sections)) patch(byId(id), content);
}

/** Takes the place of the findings, which may be untrue by now. `heardAt` is the time of the last report. */
export function drawLoss(why: string, name: string | undefined, heardAt: number | undefined): void {
  document.title = `No contact · ${name ?? "Tidewell inspector"}`;
  const age = heardAt && ` What is shown below is ${timeSpan(Date.now() - heardAt)} old.`;
  patch(byId("findings"), findingLine("bottleneck", "No contact", `The service ${why}.`, age || ""));
}

/** Asks the operator, posts the action of a button, and says what has come of it. */
export async function act(button: PageNode): Promise<void> {
  const [action, body, question] = ["action", "fields", "question"].map((name) => button.getAttribute(`data-${name}`)!);
  if (!confirm(question)) return;
  const tell = (tone: string, title: string, text: string): void =>
    patch(byId("outcome"), findingLine(tone, title, text));
  tell("none", "Working", "Waiting for the service");
  try {
    const headers = { "content-type": "application/json" };
    const response = await fetch(addressOf(`actions/${action}`), { method: "POST", headers, body });
    const { message, detail } = await response.json();
    if (response.ok) tell("good", "Done", message);
    else tell("bottleneck", "Refused", detail ?? `The service answered ${response.status}`);
  } catch {
    tell("bottleneck", "No answer", "The action may or may not have been carried out");
  }
}

/** An address below the page's, with the page's token if it has one. */
export function addressOf(path: string, query: Choices = {}): string {
  const token = new URLSearchParams(location.search).get("token") ?? undefined;
  return `${location.origin}${location.pathname.replace(/\/$/, "")}/${path}?${queryString({ ...query, token })}`;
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
  const search = byId("search");
  let last: InspectorReport | undefined;
  let heardAt: number | undefined;
  let centredOn = "";
  let paused = false;
  let round = 0;
  let timer: ReturnType<typeof setTimeout> | undefined;

  const tell = (state: string, tone: string, text: string): void => {
    document.body.setAttribute("data-state", state);
    patch(byId("connection"), pill(tone, text));
  };
  const show = (report: InspectorReport, choices: Choices): void => {
    heardAt = Date.now();
    last = report;
    draw(report, choices, pageSize);
    const subject = JSON.stringify([report.graph?.environment, choices.focus]);
    if (subject !== centredOn) centreGraph();
    centredOn = subject;
  };
  const lose = (status: string, why: string): void => {
    tell("stale", "bottleneck", status);
    drawLoss(why, last?.name, heardAt);
  };
  const refresh = async (): Promise<void> => {
    const mine = ++round;
    clearTimeout(timer);
    const choices = readChoices();
    // The first report picks the environment with the bottleneck. From then on only the viewer changes it.
    const query = { environment: last?.graph?.environment, ...choices, limit: String(pageSize) };
    // A service whose event loop is blocked refuses nothing. It is only silent.
    const silence = setInterval(() => mine === round && lose("Waiting", "does not answer"), 3000);
    const answer: InspectorReport | number | undefined = await fetch(addressOf("snapshot.json", query), {
      signal: AbortSignal.timeout(15_000),
    })
      .then(async (response) => response.ok ? await response.json() : response.status)
      .catch(() => undefined);
    clearInterval(silence);
    if (mine !== round) return;
    if (!paused && !document.hidden) timer = setTimeout(refresh, last?.interval ?? 1000);
    if (answer === undefined) return lose("Reconnecting", "cannot be reached");
    if (answer === 401) return lose("Locked out", "has a new token. Open the address that it printed");
    if (typeof answer === "number") return lose(`Answered ${answer}, trying again`, `answers ${answer}`);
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
  document.addEventListener("click", async ({ target }) => {
    patch(byId("outcome"), null);
    const button = target.closest("[data-action]");
    if (!button) return;
    await act(button);
    await refresh();
  });
  document.addEventListener("keydown", (event) => {
    if (document.activeElement === search) return;
    if (event.key === "Escape") location.hash = linkTo(readChoices(), { focus: undefined });
    if (event.key !== "/") return;
    event.preventDefault();
    search.focus();
  });
  byId("json").setAttribute("href", addressOf("snapshot.json"));
  byId("metrics").setAttribute("href", addressOf("metrics"));
  follow();
}
