// Runs in the browser: see document.ts for the rules of such a file.
import type { InspectorReport } from "../report.ts";
import { cellsPager, cellsTable, focusPanel, queuesTable } from "./cells.ts";
import { type PageDocument, type PageNode, patch, patchAttributes } from "./dom.ts";
import { eventsCard, type EventsView } from "./events.ts";
import { networkBar, networkGraph } from "./network.ts";
import { findingLine, findingList, tiles } from "./overview.ts";
import { storesCard } from "./stores.ts";
import { deadLetterList, failureList, inFlightTable, routesTable, scenesTable, treeTable } from "./tables.ts";
import { type Choices, eventsLink, linkTo, pill, queryString, timeSpan } from "./widgets.ts";

declare const document: PageDocument;
declare function confirm(question: string): boolean;
declare const history: { replaceState(state: null, title: string, url: string): void };

export function byId(id: string): PageNode {
  return document.querySelector(`#${id}`)!;
}

export function readChoices(): Choices {
  const choices = Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
  // An address may have been typed, or come from another release.
  const forms = {
    sort: /^(fill|id|environment|status|rate|processed|failures|deadLetters)$/,
    order: /^(a|de)sc$/,
    offset: /^\d{1,15}$/,
  };
  for (const [name, form] of Object.entries(forms)) if (!form.test(choices[name])) delete choices[name];
  return choices;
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
    stores: storesCard(report, choices),
    queues: queuesTable(report, choices),
    pager: cellsPager(report, choices, pageSize),
    cells: cellsTable(report, choices),
    letters: deadLetterList(report, choices),
    flight: inFlightTable(report),
    routes: routesTable(report),
    scenes: scenesTable(report),
  };
  // Without a service, as from the command line, the rest would be about the inspector's own process.
  const isStoreAlone = report.stores.length > 0 && report.totals.parts === 1;
  document.body.setAttribute("data-subject", isStoreAlone ? "store" : "service");
  for (const [id, content] of Object.entries(sections)) patch(byId(id), content);
}

/** Takes the place of the findings, which may be untrue by now. `heardAt` is the time of the last report. */
export function drawLoss(why: string, name: string | undefined, heardAt: number | undefined): void {
  document.title = `No contact · ${name ?? "Tidewell inspector"}`;
  const age = heardAt && ` What is shown below is ${timeSpan(Date.now() - heardAt)} old.`;
  patch(byId("outcome"), null);
  patch(byId("findings"), findingLine("bottleneck", "No contact", `The service ${why}.`, age || ""));
}

/** Asks the operator, posts the action of a button, and says what has come of it. */
export async function act(button: PageNode): Promise<boolean> {
  const [action, body, question] = ["action", "fields", "question"].map((name) => button.getAttribute(`data-${name}`)!);
  if (!confirm(question)) return false;
  const tell = (tone: string, title: string, text: string): void =>
    patch(byId("outcome"), findingLine(tone, title, text));
  tell("none", "Working", "Waiting for the service");
  try {
    const headers = { "content-type": "application/json" };
    const response = await fetch(addressOf(`actions/${action}`), { method: "POST", headers, body });
    const { message, detail } = await response.json();
    if (response.ok) tell("good", "Done", message);
    else {tell(
        "bottleneck",
        response.status === 409 ? "Failed" : "Refused",
        detail ?? `The service answered ${response.status}`,
      );}
  } catch {
    tell("bottleneck", "No answer", "The action may or may not have been carried out");
  }
  return true;
}

/** Asks for the events that the viewer has chosen, if any. A text says why there is no answer. */
export async function fetchEvents(choices: Choices): Promise<EventsView["answer"]> {
  const { find, store, environment, cell, state, topic, key, after, event, serial } = choices;
  if (!cell && !find?.trim()) return undefined;
  const query = { find, store, environment, cell, state, topic, key, after, event, serial, limit: "25" };
  try {
    const response = await fetch(addressOf("events.json", query), { signal: AbortSignal.timeout(15_000) });
    const answer = await response.json();
    return response.ok ? answer : answer.detail ?? `The service answered ${response.status}`;
  } catch {
    return "The events cannot be fetched just now.";
  }
}

/** Keeps the card of events up to date. A question that was slow to answer is asked again less often. */
export function followEvents(reportOf: () => InspectorReport | undefined, isLive: () => boolean) {
  const picked = new Set<number>();
  let shown: Pick<EventsView, "answer" | "choices"> = { answer: undefined, choices: {} };
  let round = 0;
  let timer: ReturnType<typeof setTimeout> | undefined;
  const redraw = (): void => {
    const report = reportOf();
    if (report) patch(byId("events"), eventsCard({ ...shown, report, picked }));
    patchAttributes(byId("close"), { href: eventsLink(shown.choices, undefined), hidden: !shown.answer && "" });
  };
  const refresh = async (): Promise<void> => {
    const [mine, choices, began] = [++round, readChoices(), Date.now()];
    clearTimeout(timer);
    const answer = await fetchEvents(choices);
    if (mine !== round) return;
    if (queryString(choices) !== queryString(shown.choices)) picked.clear();
    shown = { answer, choices };
    redraw();
    const pause = Math.max(reportOf()?.interval ?? 1000, Math.min(30_000, 40 * (Date.now() - began)));
    if (answer) timer = setTimeout(() => isLive() && refresh(), pause);
  };
  const pick = (box: PageNode): void => {
    for (const serial of JSON.parse(box.getAttribute("data-pick")!)) picked[box.checked ? "add" : "delete"](serial);
    redraw();
  };
  return { redraw, refresh, pick };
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
  const [search, find] = [byId("search"), byId("find")];
  let last: InspectorReport | undefined;
  let heardAt: number | undefined;
  let centredOn = "";
  let paused = false;
  let round = 0;
  let timer: ReturnType<typeof setTimeout> | undefined;

  const events = followEvents(() => last, () => !paused && !document.hidden);

  const tell = (state: string, tone: string, text: string): void => {
    document.body.setAttribute("data-state", state);
    patch(byId("connection"), pill(tone, text));
  };
  const show = (report: InspectorReport, choices: Choices): void => {
    heardAt = Date.now();
    last = report;
    draw(report, choices, pageSize);
    events.redraw();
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
  const refreshAll = (): Promise<unknown> => Promise.all([refresh(), events.refresh()]);
  let before: Choices = {};
  const follow = async (): Promise<void> => {
    const choices = readChoices();
    const isNew = (name: string): boolean => Boolean(choices[name]) && choices[name] !== before[name];
    const isAboutEvents = ["find", "cell", "event", "state", "topic", "key", "after"].some(isNew);
    const goal = isAboutEvents ? "events" : isNew("focus") ? "focus" : isNew("search") && "cells";
    before = choices;
    [search.value, find.value] = [choices.search ?? "", choices.find ?? ""];
    await refreshAll();
    if (goal) byId(goal).closest("section")!.scrollIntoView({ block: goal === "cells" ? "nearest" : "start" });
  };

  addEventListener("hashchange", follow);
  document.addEventListener("visibilitychange", () => void (document.hidden || paused || refreshAll()));
  let typing: ReturnType<typeof setTimeout> | undefined;
  find.addEventListener("input", () => {
    history.replaceState(null, "", eventsLink(readChoices(), undefined, { find: find.value }));
    before = readChoices();
    clearTimeout(typing);
    typing = setTimeout(events.refresh, 250);
  });
  search.addEventListener("input", () => {
    history.replaceState(null, "", linkTo(readChoices(), { search: search.value, offset: undefined }));
    before = readChoices();
    refresh();
  });
  byId("pause").addEventListener("click", () => {
    paused = !paused;
    byId("pause").textContent = paused ? "Resume" : "Pause";
    refreshAll();
  });
  document.addEventListener("click", async ({ target }) => {
    patch(byId("outcome"), null);
    if (target.closest("[data-pick]")) return events.pick(target);
    const button = target.closest("[data-action]");
    if (!button) return;
    const [card, action] = [button.closest("section > [id]"), button.getAttribute("data-action")];
    if (!await act(button)) return;
    await refreshAll();
    // The button may have gone with its row, or have become another, which Enter must not press.
    if (!button.isConnected || button.getAttribute("data-action") !== action) card?.focus({ preventScroll: true });
  });
  document.addEventListener("keydown", (event) => {
    if (document.activeElement === search || document.activeElement === find) return;
    if (event.key === "Escape") location.hash = linkTo(readChoices(), { focus: undefined });
    if (event.key !== "/") return;
    event.preventDefault();
    search.focus();
  });
  byId("json").setAttribute("href", addressOf("snapshot.json"));
  byId("metrics").setAttribute("href", addressOf("metrics"));
  follow();
}
