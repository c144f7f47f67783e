// Runs in the browser: see document.ts for the rules of such a file.
import type { StoreRow } from "../events_report.ts";
import type { InspectorReport } from "../report.ts";
import { type Content, h } from "./dom.ts";
import {
  type Choices,
  type Column,
  counted,
  eventsLink,
  letterButtons,
  pauseButton,
  pill,
  table,
  timeSpan,
  whole,
} from "./widgets.ts";

/** Each store, with the cells of all processes. */
export function storesCard({ stores, actions }: InspectorReport, choices: Choices): Content {
  return stores.map((store) => [
    h("p.strip", {}, h("b.name", { title: store.name }, store.name), store.error && h("span.alarm", {}, store.error)),
    !store.error && storeTable(store, actions, choices),
  ]);
}

export function storeTable({ name: store, cells }: StoreRow, actions: boolean, choices: Choices): Content {
  type Row = typeof cells[number];
  const count = (title: string, state: keyof Row["counts"]): Column<Row> => [title, ({ cell, counts }) => {
    const link = { href: eventsLink(choices, { store, cell }, { state }), class: state === "dead" && "alarm" };
    return counts[state] > 0 ? h("a", link, whole(counts[state])) : h("span.faint", {}, "0");
  }, "number"];
  const workers = ({ workers, isPaused, lacksWorker }: Row): Content => {
    const title = workers.map(({ process, claimed }) => `${process} has ${counted(claimed, "event")}`).join("\n");
    const names = workers.length === 1 ? workers[0].process : `${workers.length} processes`;
    return [
      isPaused && [pill("held", "paused"), " "],
      workers.length > 0
        ? h("span", { title }, names)
        : pill(lacksWorker && !isPaused ? "bottleneck" : "none", "no worker"),
    ];
  };
  const limits = ({ limits, limited }: Row): Content =>
    limits.map(({ limit, events }) =>
      h("small.name", { title: limit }, `${whole(events)}${limited < 1000 ? "" : "+"} at the limit of ${limit}`)
    );
  const buttons = ({ cell, counts, isPaused }: Row): Content =>
    h(
      "span.buttons",
      {},
      counts.dead > 0 && letterButtons({ store, cell }, counts.dead),
      pauseButton({ store, cell }, isPaused),
    );
  return table(cells, "It has no cells.", [
    ["Cell", ({ cell }) => h("a.name", { href: eventsLink(choices, { store, cell }), title: cell }, cell)],
    ["Workers", workers],
    count("Waiting", "waiting"),
    count("Running", "running"),
    count("Retrying", "retrying"),
    count("Scheduled", "scheduled"),
    cells.some(({ isWorkflow }) => isWorkflow) && count("Suspended", "suspended"),
    count("Dead letters", "dead"),
    ["Oldest", (row) => timeSpan(row.oldestAge), "number"],
    cells.some(({ limited }) => limited > 0) && ["Held back", limits],
    actions && ["Actions", buttons, "number"],
  ], ({ cell }) => cell);
}
