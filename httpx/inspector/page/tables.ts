// Runs in the browser: see document.ts for the rules of such a file.
import type { DeadLetterRow, Incident, InspectorReport, TreeRow } from "../report.ts";
import { inWords } from "./cells.ts";
import { type Content, h, type Tag } from "./dom.ts";
import { cellLink, type Choices, gauge, mishaps, nothing, perSecond, pill, table, timeSpan, whole } from "./widgets.ts";

export function treeTable({ tree }: InspectorReport): Tag {
  const part = ({ name, kind, depth, omitted }: TreeRow): Tag =>
    h(
      "span.part",
      { class: depth > 0 && "child", style: `margin-left:${Math.min(depth, 12) * 16}px` },
      h("b.name", { title: name }, name),
      h("span.faint", {}, ` ${kind}`, omitted > 0 && ` · ${whole(omitted)} more not listed`),
    );
  const status = ({ status, nextTryIn, lastError }: TreeRow): Tag =>
    nextTryIn !== null
      ? pill("held", `next try in ${timeSpan(nextTryIn)}`)
      : pill(status === "running" ? "good" : lastError ? "bottleneck" : "none", status);
  return table(tree, "", [
    ["Part", part],
    ["Status", status, "status"],
    ["Restarts", (row) => mishaps(row.restarts), "number"],
    ["Last error", (row) => row.lastError, "prose"],
  ]);
}

export function incidentList<Row extends Incident>(
  rows: ReadonlyArray<Row>,
  now: number,
  subject: (row: Row) => Content,
  more?: (row: Row) => Content,
): Tag {
  if (rows.length === 0) return nothing("None lately.");
  const item = (row: Row): Tag => {
    const ago = now - row.time < 1000 ? "just now" : `${timeSpan(now - row.time)} ago`;
    const when = h("span.faint.when", { title: new Date(row.time).toLocaleString() }, ago);
    const head = h("p.head", {}, subject(row), row.count > 1 && pill("none", `× ${row.count}`), when);
    return h("li", {}, head, h("p.prose", {}, row.error), more?.(row));
  };
  return h("ol", {}, rows.map(item));
}

export function failureList({ failures, time }: InspectorReport): Tag {
  return incidentList(
    failures,
    time,
    (row) => [h("b.name", {}, row.name), h("span.faint.name", {}, `under ${row.owner}`)],
  );
}

export function deadLetterList({ deadLetters, time }: InspectorReport, choices: Choices): Tag {
  const subject = (
    row: DeadLetterRow,
  ): Content => [cellLink(choices, row.owner, row.name), h("code.name", {}, row.topic)];
  return incidentList(deadLetters, time, subject, ({ payload }) => payload && h("p.prose", {}, h("code", {}, payload)));
}

export function routesTable({ routes, totals }: InspectorReport): Content {
  const rows = table(routes, "There is no server in the tree.", [
    routes.some(({ server }) => server !== routes[0].server) && ["Server", (row) => row.server, "faint"],
    ["Route", (row) => [h("code.method", {}, row.method), h("code.name", { title: row.route }, row.route)]],
    ["Rate", (row) => perSecond(row.rate), "number"],
    ["Median", (row) => timeSpan(row.p50), "number"],
    ["99th", (row) => timeSpan(row.p99), "number"],
    ["Requests", (row) => whole(row.requests), "number"],
    ["5xx", (row) => mishaps(row.errors), "number"],
  ]);
  return [rows, totals.routes > routes.length && nothing(`${whole(totals.routes - routes.length)} more not listed.`)];
}

export function scenesTable({ scenes }: InspectorReport): Content {
  const counts = table(scenes, "The inspector was given no registries.", [
    ["Registry", (row) => h("b.name", {}, row.name)],
    ["Live", (row) => gauge(row.live, row.capacity)],
    ["Made", (row) => whole(row.made), "number"],
    ["Timed out", (row) => whole(row.timedOut), "number"],
    ["Evicted", (row) => mishaps(row.evicted), "number"],
    ["Refused", (row) => mishaps(row.refused), "number"],
  ]);
  const values = scenes.flatMap(({ name, values = [] }) => {
    return values.map((props) => h("li.prose", {}, h("b", {}, `${name} `), h("code", {}, inWords(props) || "empty")));
  });
  return [counts, values.length > 0 && h("ol", {}, values)];
}
