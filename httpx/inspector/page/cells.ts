// Runs in the browser: see document.ts for the rules of such a file.
import type { CellRow, InspectorReport, QueueRow } from "../report.ts";
import { type Content, h, type Tag } from "./dom.ts";
import {
  cellLink,
  type Choices,
  eventsLink,
  gauge,
  letterButtons,
  linkTo,
  mishaps,
  pauseButton,
  perSecond,
  pill,
  table,
  timeSpan,
  whole,
} from "./widgets.ts";

/** What a cell is doing, and for how long. */
export function cellStatus(cell: CellRow): Content {
  const { topic, oldestRunning, blockedOn } = cell;
  const doing = blockedOn === undefined
    ? [topic && `on "${topic}"`, oldestRunning && `for ${timeSpan(oldestRunning)}`].filter(Boolean).join(" ")
    : `by ${blockedOn}`;
  return [statusPill(cell), doing && [" ", h("span.faint.name", { title: doing }, doing)]];
}

export function statusPill({ trouble, pressure, status, isPaused }: CellRow): Tag {
  if (isPaused) return pill("held", "paused");
  if (trouble) return pill("bottleneck", trouble);
  if (pressure !== "none") return pill(pressure, pressure === "held" ? "held back" : pressure);
  return pill(status === "working" ? "good" : status === "idle" ? "none" : "held", status);
}

export function cellsTable({ cells, environments }: InspectorReport, choices: Choices): Tag {
  const sortable = (title: string, sort: string, first = "desc"): Tag => {
    const present = (choices.sort ?? "fill") === sort && (choices.order ?? "desc");
    const order = present ? present === "asc" ? "desc" : "asc" : first;
    const href = linkTo(choices, { sort, order, offset: undefined });
    return h("a", { href, "data-sorted": present && `${present}ending` }, title);
  };
  const named = ({ environment, id, details }: CellRow): Content => [
    cellLink(choices, environment, id),
    details && h("small.name.faint", { title: inWords(details) }, inWords(details)),
  ];
  return table(cells.rows, choices.search ? "No cell matches." : "There are no cells.", [
    [sortable("Cell", "id", "asc"), named],
    environments.length > 1 && [sortable("Environment", "environment", "asc"), (cell) => cell.environment, "faint"],
    [sortable("Now", "status", "asc"), cellStatus, "status"],
    [sortable("Mailbox", "fill"), (cell) => gauge(cell.depth, cell.capacity, cell.pressure)],
    [sortable("Rate", "rate"), (cell) => perSecond(cell.rate), "number"],
    [sortable("Processed", "processed"), (cell) => whole(cell.processed), "number"],
    [sortable("Failures", "failures"), (cell) => mishaps(cell.failures), "number"],
    [sortable("Lost since start", "deadLetters"), (cell) => mishaps(cell.deadLetters), "number"],
  ], (cell) => JSON.stringify([cell.environment, cell.id]));
}

/** The backlog of each cell that has options for I/O and no store. */
export function queuesTable({ queues, actions }: InspectorReport, choices: Choices): Content {
  const inMemory = queues.filter(({ stored }) => !stored);
  const buttons = ({ environment, id: cell, keptLetters, isPaused }: QueueRow): Content =>
    h(
      "span.buttons",
      {},
      keptLetters > 0 && letterButtons({ environment, cell }, keptLetters),
      pauseButton({ environment, cell }, isPaused),
    );
  return inMemory.length > 0 && table(inMemory, "", [
    [
      "Cell",
      ({ environment, id }) => h("a.name", { href: eventsLink(choices, { environment, cell: id }), title: id }, id),
    ],
    ["Backlog", (cell) => whole(cell.backlog), "number"],
    ["Oldest", (cell) => timeSpan(cell.oldestAge ?? null), "number"],
    ["Running", (cell) => whole(cell.running ?? 0), "number"],
    ["Retrying", (cell) => mishaps(cell.retrying ?? 0), "number"],
    ["Scheduled", (cell) => whole(cell.scheduled ?? 0), "number"],
    ["Dead letters", (cell) => mishaps(cell.keptLetters), "number"],
    actions && ["Actions", buttons, "number"],
  ], (cell) => JSON.stringify([cell.environment, cell.id]));
}

export function cellsPager(
  { cells: { matches, offset, rows } }: InspectorReport,
  choices: Choices,
  size: number,
): Content {
  const step = (title: string, to: number, possible: boolean): Tag =>
    possible
      ? h("a.tab", { href: linkTo(choices, { offset: to > 0 ? String(to) : undefined }) }, title)
      : h("a.tab", { role: "link", "aria-disabled": "true" }, title);
  if (rows.length === matches) return h("span.faint", {}, whole(matches));
  return [
    h("span.faint", {}, `${whole(Math.min(matches, offset + 1))}–${whole(offset + rows.length)} of ${whole(matches)}`),
    step("Previous", offset - size, offset > 0),
    step("Next", offset + size, offset + rows.length < matches),
  ];
}

/** Any detail on one line. A list of records, which gets a table elsewhere, is only counted. */
export function inWords(value: unknown): string {
  if (value === undefined || value === null) return "";
  if (isRecords(value)) return whole(value.length);
  if (Array.isArray(value)) return value.map(inWords).join(", ");
  if (typeof value !== "object") return typeof value === "number" ? whole(value) : String(value);
  return Object.entries(value).map(([key, inner]) => `${key}: ${inWords(inner)}`).join(" · ");
}

export function isRecords(value: unknown): value is Array<Record<string, unknown>> {
  return Array.isArray(value) && value.length > 0 && value.every((item) => typeof item === "object" && item !== null);
}

/** All about the chosen cell. Its workers or partitions, like any list of records in its details, are a table. */
export function focusPanel({ focus }: InspectorReport, choices: Choices): Content {
  if (!focus) return choices.focus && h("p.faint", {}, `There is no cell ${choices.focus} here now.`);
  const { accepted, processed, emitted, failures, deadLetters, scheduled = 0 } = focus;
  const details = Object.entries(focus.details ?? {});
  const facts = [
    ...Object.entries({ accepted, processed, emitted, scheduled, failures, "lost since start": deadLetters }),
    ...details,
  ];
  return [
    h(
      "h3",
      {},
      h("span.name", {}, focus.id),
      cellStatus(focus),
      h("a.tab", { href: eventsLink(choices, { environment: focus.environment, cell: focus.id }) }, "Events"),
    ),
    h("dl", {}, facts.map(([key, value]) => h("div", {}, h("dt", {}, key), h("dd", {}, inWords(value) || "–")))),
    details.map(([title, records]) => {
      if (!isRecords(records)) return null;
      const keys = [...new Set(records.flatMap(Object.keys))];
      const rows = table(records, "", keys.map((key) => [key, (record) => inWords(record[key])]));
      return h("div.scroll", { role: "group", tabindex: 0, "aria-label": title }, rows);
    }),
  ];
}
