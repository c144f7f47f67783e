// Runs in the browser: see document.ts for the rules of such a file.
import type { CellRow, InspectorReport } from "../report.ts";
import { type Content, h, type Tag } from "./dom.ts";
import { cellLink, type Choices, gauge, linkTo, mishaps, perSecond, pill, table, whole } from "./widgets.ts";

export function cellStatus({ pressure, status }: CellRow): Tag {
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
    [sortable("Status", "status", "asc"), cellStatus],
    [sortable("Mailbox", "fill"), (cell) => gauge(cell.depth, cell.capacity, cell.pressure)],
    [sortable("Rate", "rate"), (cell) => perSecond(cell.rate), "number"],
    [sortable("Processed", "processed"), (cell) => whole(cell.processed), "number"],
    [sortable("Failures", "failures"), (cell) => mishaps(cell.failures), "number"],
    [sortable("Dead letters", "deadLetters"), (cell) => mishaps(cell.deadLetters), "number"],
  ]);
}

export function cellsPager(
  { cells: { matches, offset, rows } }: InspectorReport,
  choices: Choices,
  size: number,
): Content {
  const step = (title: string, to: number, possible: boolean): Tag =>
    h("a.tab", { href: possible && linkTo(choices, { offset: to > 0 ? String(to) : undefined }) }, title);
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
  const { accepted, processed, emitted, failures, deadLetters } = focus;
  const details = Object.entries(focus.details ?? {});
  const facts = [
    ...Object.entries({ accepted, processed, emitted, failures, "dead letters": deadLetters }),
    ...details,
  ];
  return [
    h("h3", {}, h("span.name", {}, focus.id), cellStatus(focus)),
    h("dl", {}, facts.map(([key, value]) => h("div", {}, h("dt", {}, key), h("dd", {}, inWords(value) || "–")))),
    details.map(([title, records]) => {
      if (!isRecords(records)) return null;
      const keys = [...new Set(records.flatMap(Object.keys))];
      const rows = table(records, "", keys.map((key) => [key, (record) => inWords(record[key])]));
      return h("div.scroll", { role: "group", "aria-label": title }, rows);
    }),
  ];
}
