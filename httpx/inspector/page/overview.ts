// Runs in the browser: see document.ts for the rules of such a file.
import type { Finding, FindingKind, History, InspectorReport, Rate } from "../report.ts";
import { type Content, h, type Tag } from "./dom.ts";
import { stacksOf } from "./tables.ts";
import { brief, cellLink, type Choices, counted, eventsLink, size, timeSpan, whole } from "./widgets.ts";

/** What is wrong, in a sentence each, the worst first. */
export function findingList({ findings, totals }: InspectorReport, choices: Choices): Content {
  if (findings.length === 0) {
    return findingLine(
      "good",
      "All is well",
      "Nothing is down, stuck or behind, and nothing has failed in the last minute",
    );
  }
  const lines = findings.map((finding) => findingOf(finding, choices));
  const shown = 6;
  const unlisted = totals.findings - findings.length;
  return [
    lines.slice(0, shown),
    lines.length > shown && h(
      "details",
      { "data-key": "more" },
      h("summary", {}, `${whole(totals.findings - shown)} more`),
      lines.slice(shown),
      unlisted > 0 && h("p.faint", {}, `${whole(unlisted)} more not listed.`),
    ),
  ];
}

export function findingOf(
  { kind, severity, subject, environment, store, text, error, chain, count }: Finding,
  choices: Choices,
): Tag {
  const titles: Record<FindingKind, string> = {
    down: "Down",
    stuck: "Stuck",
    failing: "Failing",
    hanging: "Hanging",
    memory: "Memory",
    noWorker: "No worker",
    misfit: "Changed code",
    paused: "Paused",
    bottleneck: "Bottleneck",
    restarting: "Restarting",
    errors: "Errors",
    retrying: "Retrying",
    slow: "Slow",
    deadLetters: "Dead letters",
    lagging: "Lagging",
  };
  const states: Partial<Record<FindingKind, string>> = {
    deadLetters: "dead",
    misfit: "suspended",
    retrying: "retrying",
  };
  const href = eventsLink(choices, { store, environment, cell: subject }, { state: states[kind] });
  const isAboutEvents = store !== undefined || (environment !== undefined && states[kind] !== undefined);
  const line = findingLine(
    severity === "critical" ? "bottleneck" : "held",
    titles[kind],
    isAboutEvents
      ? h("a.name", { href }, subject)
      : environment
      ? cellLink(choices, environment, subject)
      : h("b", {}, subject),
    ` ${text}`,
    count > 1 && ` (and ${whole(count - 1)} more like it)`,
    error && [" ", h("span.reason", { title: error }, error)],
  );
  const why = chain && h("details.why", {}, h("summary", {}, "Cause and stack"), stacksOf(chain));
  return h(
    "div",
    { ...line.attributes, "data-key": JSON.stringify([environment, store, subject, kind]) },
    line.children,
    why,
  );
}

export function findingLine(tone: string, title: string, ...text: Content[]): Tag {
  return h("p.finding", { class: tone }, h("strong", {}, title), " ", h("span", {}, text));
}

/** The main figures, each with its course over the last 15 minutes. */
export function tiles({ totals, process, history, time }: InspectorReport): Content {
  const tile = (title: string, series: keyof History, figure: string, note: string, bad: Rate | boolean = false): Tag =>
    h(
      "div.tile",
      { class: Boolean(bad) && "bad" },
      h("span.faint", {}, title),
      h("p", {}, h("strong", {}, figure), " ", h("span.faint", {}, note)),
      sparkline(history.time, history[series]),
    );
  const { eventRate, deadLetterRate, requestRate, errorRate, restarts } = totals;
  const cpu = process.cpu === null ? "–" : `${brief(process.cpu * 100)}%`;
  return [
    tile("Events a second", "eventRate", brief(eventRate), `in ${counted(totals.cells, "cell")}`),
    tile("Events pending", "pending", brief(totals.pending), ""),
    tile(
      "Events lost a second",
      "deadLetterRate",
      brief(deadLetterRate),
      `${brief(totals.deadLetters)} since start`,
      deadLetterRate,
    ),
    tile(
      "Restarts",
      "restarts",
      brief(restarts),
      `in ${counted(totals.parts, "part")}`,
      restarts > (history.restarts[0] ?? 0),
    ),
    tile("Requests a second", "requestRate", brief(requestRate), `on ${counted(totals.routes, "route")}`),
    tile("Requests in flight", "inFlight", brief(totals.inFlight), ""),
    tile("5xx a second", "errorRate", brief(errorRate), `${brief(totals.errors)} since start`, errorRate),
    tile("Memory", "resident", size(process.resident), `heap ${size(process.heapUsed)}`),
    tile("CPU", "cpu", cpu, "of one core"),
    tile("Event-loop lag", "lag", timeSpan(Math.round(process.lag)), "at worst", process.lag >= 1000),
    h(
      "p.faint.caption",
      {},
      history.time.length > 1
        ? `The charts show the last ${timeSpan(time - history.time[0])}.`
        : "The charts begin ten seconds after the start.",
    ),
  ];
}

export function sparkline(times: ReadonlyArray<number>, course: ReadonlyArray<number>): Tag {
  const top = Math.max(...course) || 1;
  const width = times[times.length - 1] - times[0] || 1;
  const line = course.map((value, at) => `${100 * (times[at] - times[0]) / width},${30 - 27 * value / top}`).join(" ");
  return h(
    "svg",
    { viewBox: "0 0 100 31", preserveAspectRatio: "none", "aria-hidden": "true" },
    course.length > 1 && [h("polygon", { points: `0,31 ${line} 100,31` }), h("polyline", { points: line })],
  );
}
