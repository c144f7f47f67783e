import { cellRow, cellTable, queueRows } from "./cell_table.ts";
import { outlineOf } from "./grouping.ts";
import { Layouts } from "./layout.ts";
import { byFill } from "../sampling/network_sample.ts";
import { nodesOf } from "../sampling/part_sample.ts";
import type { Query } from "./query.ts";
import { sumOf } from "../rates.ts";
import type { InspectorReport } from "../report.ts";
import type { Sample } from "../sampling/sample.ts";
import type { Settings } from "../settings.ts";
import { treeRows } from "./tree_rows.ts";

/** The most rows of each kind in a report. */
const ENVIRONMENTS = 50;
const BOTTLENECKS = 5;
const ROUTES = 250;
const QUEUES = 20;
const FINDINGS = 20;
const IN_FLIGHT = 50;

/** How many different views of the latest sample are kept. */
const KEPT = 16;

/** Makes reports. Viewers who ask the same of the same sample share one. */
export class Views {
  readonly #settings: Settings;
  readonly #layouts = new Layouts();
  readonly #kept = new Map<string, string>();
  #sample: Sample | undefined;

  constructor(settings: Settings) {
    this.#settings = settings;
  }

  json(sample: Sample, query: Query, actions: boolean): string {
    if (sample !== this.#sample) this.#kept.clear();
    this.#sample = sample;
    const key = JSON.stringify([query, actions]);
    const json = this.#kept.get(key) ?? JSON.stringify(this.#report(sample, query, actions));
    if (this.#kept.size < KEPT) this.#kept.set(key, json);
    return json;
  }

  #report(sample: Sample, query: Query, actions: boolean): InspectorReport {
    const { time, window, trees, failures, deadLetters, scenes, eventRate, deadLetterRate } = sample;
    const { findings, inFlight, process, history, stores } = sample;
    const networks = [...sample.networks.values()];
    const environments = networks.map(({ row }) => row);
    const bottlenecks = networks.flatMap((network) => network.bottlenecks.slice(0, BOTTLENECKS)).sort(byFill);
    const chosen = query.environment ?? findings.find(({ environment }) => environment)?.environment;
    const drawn = (chosen === undefined ? undefined : sample.networks.get(chosen)) ?? networks.at(0);
    const focus = query.focus === undefined ? undefined : drawn?.cells.get(query.focus);
    const parts = nodesOf(trees);
    const routes = sample.routes.map(({ row }) => row).sort((a, b) => b.requests - a.requests);
    const totals = {
      parts: parts.length,
      restarts: sumOf(parts, (part) => part.restarts),
      cells: sumOf(environments, (row) => row.cells),
      pending: sumOf(environments, (row) => row.pending),
      deadLetters: sumOf(environments, (row) => row.deadLetters),
      keptLetters: sumOf(networks, ({ letters }) => sumOf([...letters.values()], (count) => count)) +
        sumOf(stores, ({ cells }) => sumOf(cells, ({ counts }) => counts.dead)),
      routes: routes.length,
      eventRate,
      deadLetterRate,
      requestRate: window && sumOf(routes, (row) => row.rate),
      errorRate: window && sumOf(routes, (row) => row.errorRate),
      errors: sumOf(routes, (row) => row.errors),
      inFlight: sumOf(inFlight, (row) => row.streaming ? 0 : row.count),
      findings: findings.length,
    };
    if (environments.length > ENVIRONMENTS) environments.sort((a, b) => b.bottlenecks - a.bottlenecks);
    return {
      name: this.#settings.root.name,
      time,
      window,
      interval: this.#settings.interval,
      actions,
      findings: findings.slice(0, FINDINGS),
      process,
      history,
      totals,
      tree: treeRows(trees),
      environments: environments.slice(0, ENVIRONMENTS),
      bottlenecks: bottlenecks.slice(0, BOTTLENECKS).map(cellRow),
      queues: queueRows(networks, QUEUES),
      stores,
      graph: drawn ? this.#layouts.arrange(drawn.row.id, outlineOf(drawn, focus)) : null,
      focus: focus ? cellRow(focus) : null,
      cells: cellTable(networks, query),
      failures,
      deadLetters,
      scenes,
      routes: routes.slice(0, ROUTES),
      inFlight: inFlight.slice(0, IN_FLIGHT),
    };
  }
}
