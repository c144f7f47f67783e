// Runs in the browser: see document.ts for the rules of such a file.
import type { InspectorReport, Rate, Totals } from "../report.ts";
import { type Content, h, type Tag } from "./dom.ts";
import { brief, cellLink, type Choices, counted, perSecond, timeSpan, whole } from "./widgets.ts";

/** What is wrong, in a sentence each. */
export function findings(report: InspectorReport, choices: Choices): Content {
  const all = report.environments.reduce((sum, { bottlenecks }) => sum + bottlenecks, 0);
  const failing = report.tree.filter(({ status, nextTryIn, lastError }) => {
    return nextTryIn !== null || (status !== "running" && lastError !== null);
  });
  const finding = (tone: string, title: string, ...text: Content[]): Tag =>
    h("p.finding", { class: tone }, h("strong", {}, title), h("span", {}, text));
  const [slow] = report.bottlenecks;
  const [down] = failing;
  const [lately] = report.failures.filter(({ time }) => report.time - time < 60_000);
  return [
    slow
      ? finding(
        "bottleneck",
        "Bottleneck",
        cellLink(choices, slow.environment, slow.id),
        ` has ${whole(slow.depth)} of ${whole(slow.capacity)} events waiting`,
        slow.rate !== null && `, and handles ${perSecond(slow.rate)}`,
        all > 1 && ` (and ${counted(all - 1, "more cell")})`,
      )
      : finding("good", "Flowing", "No cell is behind"),
    down
      ? finding(
        "held",
        down.nextTryIn === null ? "Down" : "Restarting",
        h("b", {}, down.name),
        down.nextTryIn !== null && ` in ${timeSpan(down.nextTryIn)}`,
        failing.length > 1 && ` (and ${whole(failing.length - 1)} more)`,
        down.lastError && ` · ${down.lastError}`,
      )
      : lately
      ? finding(
        "held",
        "Failed",
        h("b", {}, lately.name),
        ` ${timeSpan(report.time - lately.time)} ago · ${lately.error}`,
      )
      : finding("good", "Steady", "No part is waiting to restart"),
  ];
}

/** The main figures, each with its course since the page was opened. */
export function tiles(history: ReadonlyArray<Totals>): Content {
  const tile = (title: string, figure: (totals: Totals) => Rate, note: string, bad = false): Tag => {
    const course = history.map(figure).filter((value) => value !== null);
    const now = figure(history[history.length - 1]);
    return h(
      "div.tile",
      { class: bad && Boolean(now) && "bad" },
      h("span.faint", {}, title),
      h("p", {}, h("strong", {}, brief(now)), h("span.faint", {}, note)),
      sparkline(course),
    );
  };
  const { cells, deadLetters, parts, routes } = history[history.length - 1];
  return [
    tile("Events a second", (totals) => totals.eventRate, `in ${counted(cells, "cell")}`),
    tile("Events pending", (totals) => totals.pending, ""),
    tile("Dead letters a second", (totals) => totals.deadLetterRate, `now, ${brief(deadLetters)} in all`, true),
    tile("Restarts", (totals) => totals.restarts, `among ${counted(parts, "part")}`, true),
    tile("Requests a second", (totals) => totals.requestRate, `on ${counted(routes, "route")}`),
  ];
}

export function sparkline(course: ReadonlyArray<number>): Tag {
  const top = Math.max(...course) || 1;
  const line = course.map((value, at) => `${100 * at / (course.length - 1)},${30 - 27 * value / top}`).join(" ");
  return h(
    "svg",
    { viewBox: "0 0 100 31", preserveAspectRatio: "none", "aria-hidden": "true" },
    course.length > 1 && [h("polygon", { points: `0,31 ${line} 100,31` }), h("polyline", { points: line })],
  );
}
