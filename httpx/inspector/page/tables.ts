// Runs in the browser: see document.ts for the rules of such a file.
import type { DeadLetterRow, FailureRow, Incident, InspectorReport, TreeRow } from "../report.ts";
import { inWords } from "./cells.ts";
import { type Content, h, type Tag } from "./dom.ts";
import {
  actionButton,
  cellLink,
  type Choices,
  counted,
  eventsLink,
  gauge,
  letterButtons,
  mishaps,
  nothing,
  perSecond,
  pill,
  routeName,
  table,
  timeSpan,
  whole,
} from "./widgets.ts";

export function treeTable({ tree, actions }: InspectorReport): Tag {
  const part = ({ name, kind, depth, omitted }: TreeRow): Tag =>
    h(
      "span.part",
      { class: depth > 0 && "child", style: `margin-left:${Math.min(depth, 12) * 16}px` },
      h("b.name", { title: name }, name),
      h("span.faint", {}, ` ${kind}`, omitted > 0 && ` · ${whole(omitted)} more not listed`),
    );
  const restart = (row: TreeRow): Content =>
    row !== tree[0] && row.kind !== "resource" &&
    actionButton("Restart", "restart", { part: row.id }, `Restart "${row.name}"?`);
  return table(tree, "", [
    ["Part", part],
    ["Now", partStatus, "status"],
    ["Restarts", (row) => mishaps(row.restarts), "number"],
    ["Last error", (row) => row.trouble ?? row.lastError, "prose"],
    actions && ["Action", restart, "number"],
  ], (row) => row.id);
}

/** What a part is doing, and for how long. */
export function partStatus({ status, nextTryIn, lastError, trouble, starting, age, activity }: TreeRow): Content {
  if (trouble !== undefined) return pill("bottleneck", "stuck");
  if (nextTryIn !== null) return pill("held", `next try in ${timeSpan(nextTryIn)}`);
  const lasting = age !== null && h("span.faint", {}, ` for ${timeSpan(age)}`);
  if (starting) return [pill("held", "starting"), lasting];
  if (status !== "running") return [pill(lastError ? "bottleneck" : "none", status), lasting];
  if (!activity) return [pill("good", status), lasting];
  const { running, queued, oldestRunning } = activity;
  const work = running === 0 ? "idle" : `${whole(running)} at work for ${timeSpan(oldestRunning)}`;
  return [pill("good", status), h("span.faint", {}, ` ${work}`, queued > 0 && `, ${whole(queued)} waiting`)];
}

/** An error with its causes. The stacks open on demand. */
export function errorDetails(chain: Incident["chain"], isOpen = false): Tag {
  const error = chain[0]?.message;
  const causes = chain.slice(1).map(({ message }) => h("span.cause", {}, `Caused by ${message}`));
  if (chain.every(({ stack }) => stack.length === 0)) return h("p.prose", {}, error, causes);
  return h("details.prose", { open: isOpen && "" }, h("summary", {}, error, causes), stacksOf(chain));
}

export function stacksOf(chain: Incident["chain"]): Tag {
  return h("pre", {}, chain.map(({ message, stack }) => [message, ...stack].join("\n  ")).join("\nCaused by "));
}

export function incidentList<Row extends Incident & { topic?: string; status?: number }>(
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
    const key = JSON.stringify([row.owner, row.name, row.topic, row.status, row.error]);
    return h("li", { "data-key": key }, head, errorDetails(row.chain), more?.(row));
  };
  return h("ol", {}, rows.map(item));
}

export function failureList({ failures, time }: InspectorReport, choices: Choices): Tag {
  const subject = ({ kind, name, owner, status }: FailureRow): Content => [
    kind === "cell" ? cellLink(choices, owner, name) : h("b.name", { title: name }, name),
    h("span.faint.name", {}, { part: "under", cell: "in", request: `${status} on` }[kind], ` ${owner}`),
  ];
  return incidentList(failures, time, subject);
}

export function deadLetterList({ deadLetters, time, actions, totals }: InspectorReport, choices: Choices): Content {
  const subject = (
    row: DeadLetterRow,
  ): Content => [
    cellLink(choices, row.owner, row.name),
    h("code.name", {}, row.topic),
    row.attempts !== undefined && h("span.faint.name", {}, counted(row.attempts, "attempt")),
  ];
  const unlisted = deadLetters.reduce((left, { count }) => left - count, totals.keptLetters);
  const list = incidentList(
    deadLetters,
    time,
    subject,
    ({ payload, owner: environment, name: cell, topic, count, ids }) => [
      payload && h("p.prose", {}, h("code", {}, payload)),
      h(
        "span.buttons",
        {},
        h("a.tab", { href: eventsLink(choices, { environment, cell }, { state: "dead", topic }) }, "List"),
        actions && letterButtons({ environment, cell }, count, ids),
      ),
    ],
  );
  const note = `${whole(unlisted)} of the ${
    whole(totals.keptLetters)
  } are not listed here. A cell's events have them all.`;
  return [(deadLetters.length > 0 || unlisted <= 0) && list, unlisted > 0 && nothing(note)];
}

export function inFlightTable({ inFlight }: InspectorReport): Tag {
  return table(inFlight, "None.", [
    inFlight.some(({ server }) => server !== inFlight[0].server) && ["Server", (row) => row.server, "faint"],
    ["Route", routeName],
    ["Open", (row) => whole(row.count), "number"],
    ["Oldest", (row) => timeSpan(row.oldest), "number"],
    [
      "Now",
      (row) => row.overdue > 0 ? pill("bottleneck", "hanging") : pill("none", row.streaming ? "streaming" : "working"),
    ],
  ]);
}

export function routesTable({ routes, totals }: InspectorReport): Content {
  const rows = table(routes, "There is no server in the tree.", [
    routes.some(({ server }) => server !== routes[0].server) && ["Server", (row) => row.server, "faint"],
    ["Route", routeName],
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
