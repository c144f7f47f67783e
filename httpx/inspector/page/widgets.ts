// Runs in the browser: see document.ts for the rules of such a file.
import type { Place } from "../events_report.ts";
import type { Pressure, Rate } from "../report.ts";
import { type Content, h, type Tag } from "./dom.ts";

/** What the viewer has chosen. It lives in the address after the `#`, so every view can be linked to. */
export type Choices = Readonly<Record<string, string | undefined>>;

export function queryString(choices: Choices): string {
  return new URLSearchParams(Object.entries(choices).flatMap(([name, value]) => value ? [[name, value]] : []))
    .toString();
}

/** The address of the same view with some choices changed. */
export function linkTo(choices: Choices, changes: Choices): string {
  // A bare `#` would scroll to the top.
  return `#${queryString({ ...choices, ...changes }) || "&"}`;
}

export function cellLink(choices: Choices, environment: string, id: string): Tag {
  return h("a.name", { href: linkTo(choices, { environment, focus: id }), title: id }, id);
}

/** The address of a cell's events, without the choices that were made among other events. */
export function eventsLink(choices: Choices, place: Place | undefined, changes: Choices = {}): string {
  const { environment, focus, search, sort, order, offset } = choices;
  return linkTo({ environment, focus, search, sort, order, offset }, { ...place, ...changes });
}

export function whole(count: number): string {
  return count.toLocaleString("en");
}

export function counted(count: number, noun: string): string {
  return `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;
}

/** A figure in at most five characters: `0.4`, `12`, `1.2k`, `34M`. */
export function brief(figure: Rate): string {
  if (figure === null) return "–";
  const [unit, letter] = figure >= 999_500 ? [1e6, "M"] : figure >= 999.5 ? [1e3, "k"] : [1, ""];
  return `${Number((figure / unit).toFixed(figure / unit < 10 ? 1 : 0))}${letter}`;
}

export function perSecond(rate: Rate): string {
  return rate === null ? "–" : `${brief(rate)}/s`;
}

export function timeSpan(millis: number | null): string {
  if (millis === null) return "–";
  if (millis === 0) return "0 ms";
  if (millis < 1) return `${millis.toFixed(2)} ms`;
  if (millis < 999.5) return `${brief(millis)} ms`;
  if (millis < 90_000) return `${brief(millis / 1000)} s`;
  if (millis < 5_400_000) return `${Math.round(millis / 60_000)} min`;
  return millis < 172_800_000 ? `${brief(millis / 3_600_000)} h` : `${brief(millis / 86_400_000)} days`;
}

export function size(bytes: number): string {
  if (bytes < 999.5 * 2 ** 10) return `${brief(bytes / 2 ** 10)} KiB`;
  return bytes < 999.5 * 2 ** 20 ? `${brief(bytes / 2 ** 20)} MiB` : `${brief(bytes / 2 ** 30)} GiB`;
}

export function percentFull(depth: number, capacity: number): number {
  return Math.min(100, 100 * depth / capacity);
}

/** How full something is, as a bar and in figures. */
export function gauge(depth: number, capacity: number, pressure: Pressure = "none"): Tag {
  // A store bounds its cell by size, and the most that a mailbox can be given is no bound to show.
  if (capacity >= 2 ** 24) return h("span.gauge", { class: pressure }, whole(depth));
  const bar = h("span.bar", {}, h("span", { style: `width:${percentFull(depth, capacity)}%` }));
  return h("span.gauge", { class: pressure }, bar, `${whole(depth)} / ${whole(capacity)}`);
}

export function pill(tone: string, text: string): Tag {
  return h("span.pill", { class: tone }, text);
}

/** A count that is bad news unless it is zero. */
export function mishaps(count: number): Tag {
  return h("span", { class: count > 0 ? "alarm" : "faint" }, whole(count));
}

/** A button that posts `fields` to an action, once the operator has said yes to `question`. */
export function actionButton(title: string, action: string, fields: object, question: string): Tag {
  const data = { "data-action": action, "data-fields": JSON.stringify(fields), "data-question": question };
  return h("button.tab", { type: "button", title: question, ...data }, title);
}

/** Buttons for `count` dead letters of a cell: its oldest, or those with some ids. Later ones are left alone. */
export function letterButtons(place: Place, count: number, ids?: ReadonlyArray<string>): Tag {
  const fields = { ...place, ids, limit: count };
  const letters = `${counted(count, "dead letter")} of "${place.cell}"`;
  return h(
    "span.buttons",
    {},
    actionButton("Send again", "redrive", fields, `Send ${letters} again?`),
    actionButton("Drop", "drop", fields, `Drop ${letters} for good?`),
  );
}

export function pauseButton(place: Place, isPaused: boolean): Tag {
  return isPaused
    ? actionButton("Resume cell", "resume", place, `Let "${place.cell}" run its events again?`)
    : actionButton("Pause cell", "pause", place, `Let "${place.cell}" begin no more events, until it is resumed?`);
}

export function routeName({ method, route }: { readonly method: string; readonly route: string }): Content {
  return [h("code.method", {}, method), h("code.name", { title: route }, route)];
}

export function nothing(text: string): Tag {
  return h("p.nothing", {}, text);
}

/** A heading, what a row shows under it, and the class of both. */
export type Column<Row> = readonly [heading: Tag | string, show: (row: Row) => Content, kind?: string];

/** With `keyOf`, a row keeps its elements, and so the focus, when others come and go. */
export function table<Row>(
  rows: ReadonlyArray<Row>,
  empty: string,
  columns: Array<Column<Row> | false>,
  keyOf?: (row: Row) => string,
): Tag {
  if (rows.length === 0) return nothing(empty);
  const shown = columns.filter((column) => column !== false);
  const heads = shown.map(([heading, , kind]) => {
    const sorted = typeof heading !== "string" && heading.attributes["data-sorted"];
    return h("th", { scope: "col", class: kind, "aria-sort": sorted }, heading);
  });
  const line = (row: Row): Tag =>
    h("tr", { "data-key": keyOf?.(row) }, shown.map(([, show, kind]) => h("td", { class: kind }, show(row))));
  return h("table", {}, h("thead", {}, h("tr", {}, heads)), h("tbody", {}, rows.map(line)));
}
