import type { StoredCell } from "../../../cells/operator/internal.ts";
import { groupBy } from "../../../loop/internal.ts";
import { CellGauges } from "./cell_gauges.ts";
import { Family, labels, Ledger } from "./exposition.ts";
import { familyOf } from "../family.ts";
import { SEVERITIES } from "../sampling/findings.ts";
import { clipped, LabelBudget, OTHER } from "../label_budget.ts";
import { fillOf } from "../sampling/network_sample.ts";
import type { PartSample } from "../sampling/part_sample.ts";
import { growth, sumOf } from "../rates.ts";
import { BUCKETS } from "../sampling/route_tally.ts";
import type { Sample } from "../sampling/sample.ts";

/** A family of cells or of children with more members than this is one label value. */
const LARGE_FAMILY = 20;

const STORE_GAUGES: ReadonlyArray<readonly [name: string, help: string, read: (cell: StoredCell) => number]> = [
  ["store_workers", "The live processes that run a cell.", (cell) => cell.workers.length],
  [
    "store_lacks_worker",
    "Cells that have events to run, and no worker.",
    (cell) => +(cell.lacksWorker && !cell.isPaused),
  ],
  ["store_paused", "Cells that are paused.", (cell) => +cell.isPaused],
  ["store_events_limited", "Events that a limit holds back, up to 1,000.", (cell) => cell.limited],
  ["store_runs_misfit", "Runs whose stored steps do not fit the code, up to 1,000.", (cell) => cell.misfits],
];

/** Writes samples in Prometheus's text format. */
export class Metrics {
  readonly #parts = new LabelBudget(200);
  readonly #environments = new LabelBudget(50);
  readonly #cells = new LabelBudget(200);
  readonly #storedCells = new LabelBudget(200);
  readonly #servers = new LabelBudget(20);
  readonly #restarts = new Ledger("restarts_total", "Restarts and recoveries of a supervised part.");
  readonly #accepted = new Ledger("events_accepted_total", "Events that an environment's mailboxes were given.");
  readonly #processed = new Ledger("events_processed_total", "Events that an environment's cells handled to the end.");
  readonly #lost = new Ledger("dead_letters_total", "Events that an environment accepted and did not process.");
  readonly #cellProcessed = new Ledger("cell_processed_total", "Events that a cell handled to the end.");
  readonly #cellLost = new Ledger("cell_dead_letters_total", "Events that a cell accepted and did not process.");
  readonly #cellFailures = new Ledger("cell_failures_total", "Calls of a cell's behavior that failed.");
  #last: { readonly sample: Sample; readonly text: string } | undefined;

  text(sample: Sample): string {
    if (this.#last?.sample !== sample) {
      const families = [
        this.#tree(sample),
        this.#networks(sample),
        this.#stores(sample),
        this.#requests(sample),
        this.#inFlight(sample),
        scenes(sample),
        findings(sample),
        vitals(sample),
      ].flat();
      this.#last = { sample, text: families.map((family) => family.write()).join("") };
    }
    return this.#last.text;
  }

  #tree({ trees }: Sample): Family[] {
    const down = new Family("parts_down", "gauge", "Supervised parts that have stopped or wait to run again.");
    const stuck = new Family("parts_stuck", "gauge", "Supervised parts that cannot end, as in a finalizer that hangs.");
    const queued = new Family("part_calls_queued", "gauge", "Calls that wait for an actor, a pool or a group of jobs.");
    const oldest = new Family("part_oldest_running_seconds", "gauge", "How long a part's oldest call or turn has run.");
    const restarts = new Map<string, { part: string; count: number }>();
    const open: Array<[above: string, siblings: ReadonlyArray<PartSample>]> = [["", trees]];
    for (const [above, siblings] of open) {
      for (const [family, members] of groupBy(siblings, ({ name }) => familyOf(name))) {
        for (const node of members) {
          const path = clipped(above + (members.length > LARGE_FAMILY ? family : node.name));
          const part = labels({ part: this.#parts.label(path) });
          const source = `${path}\n${node.name}`;
          restarts.set(source, { part, count: node.restarts + (restarts.get(source)?.count ?? 0) });
          down.add(part, +(node.status !== "running" || node.nextTryIn !== null));
          stuck.add(part, +(node.trouble !== undefined));
          if (node.activity) {
            queued.add(part, node.activity.queued);
            oldest.raise(part, (node.activity.oldestRunning ?? 0) / 1000);
          }
          if (node.children.length > 0) open.push([`${path}/`, node.children]);
        }
      }
    }
    for (const [source, { part, count }] of restarts) this.#restarts.enter(part, source, count);
    return [this.#restarts, down, stuck, queued, oldest];
  }

  #networks({ networks }: Sample): Family[] {
    const count = new Family("cells", "gauge", "Running cells.");
    const pending = new Family("events_pending", "gauge", "Events in a mailbox or being handled.");
    const fullest = new Family("mailbox_fullest_ratio", "gauge", "How full an environment's fullest mailbox is.");
    const gauges = new CellGauges();
    for (const [id, { row, cells }] of networks) {
      const environment = this.#environments.label(id);
      const whole = labels({ environment });
      count.add(whole, row.cells);
      pending.add(whole, row.pending);
      this.#accepted.enter(whole, id, row.accepted);
      this.#processed.enter(whole, id, row.processed);
      this.#lost.enter(whole, id, row.deadLetters);
      const labelled = (name: string): string => {
        const own = labels({ environment, cell: clipped(name) });
        return this.#cells.admits(own) ? own : labels({ environment, cell: OTHER });
      };
      fullest.raise(whole, 0);
      for (const [family, members] of groupBy(cells.values(), (cell) => cell.family)) {
        for (const group of members.length > LARGE_FAMILY ? [members] : members.map((cell) => [cell])) {
          const own = labelled(group.length > 1 ? family : group[0].snapshot.id);
          const before = this.#last?.sample.networks.get(id)?.cells;
          const grown = (count: "processed" | "deadLetters" | "failures"): number =>
            sumOf(group, ({ snapshot }) => growth(snapshot[count], before?.get(snapshot.id)?.snapshot[count]));
          this.#cellProcessed.add(own, grown("processed"));
          this.#cellLost.add(own, grown("deadLetters"));
          this.#cellFailures.add(own, grown("failures"));
          fullest.raise(whole, group.reduce((most, { snapshot }) => Math.max(most, fillOf(snapshot)), 0));
          gauges.add(own, group);
        }
      }
    }
    const counters = [this.#accepted, this.#processed, this.#lost, this.#cellProcessed, this.#cellLost];
    return [count, pending, fullest, ...gauges.families, ...counters, this.#cellFailures];
  }

  #stores({ stores }: Sample): Family[] {
    const events = new Family("store_events", "gauge", "A cell's events in a store, by state, for all processes.");
    const gauges = STORE_GAUGES.map(([name, help, read]) => [new Family(name, "gauge", help), read] as const);
    for (const { name: store, cells } of stores) {
      for (const row of cells) {
        const named = labels({ store, cell: clipped(row.cell) });
        const own = this.#storedCells.admits(named) ? named : labels({ store, cell: OTHER });
        for (const [state, count] of Object.entries(row.counts)) events.add(`${own},state="${state}"`, count);
        for (const [family, read] of gauges) family.add(own, read(row));
      }
    }
    return [events, ...gauges.map(([family]) => family)];
  }

  #requests({ routes }: Sample): Family[] {
    const requests = new Family("http_requests_total", "counter", "Requests that were answered.");
    const duration = new Family("http_request_duration_seconds", "histogram", "The time until a response was ready.");
    const cut = new Family("http_responses_cut_off_total", "counter", "Responses whose streamed body has failed.");
    for (const { row, buckets, classes, millis, cutOff } of routes) {
      if (row.requests === 0) continue;
      const own = this.#routeLabels(row);
      classes.forEach((count, digit) => count > 0 && requests.add(`${own},status="${digit}xx"`, count));
      cut.add(own, cutOff);
      let below = 0;
      buckets.forEach((count, at) => {
        duration.add(`${own},le="${at < BUCKETS.length ? BUCKETS[at] / 1000 : "+Inf"}"`, below += count, "_bucket");
      });
      duration.add(own, millis / 1000, "_sum");
      duration.add(own, row.requests, "_count");
    }
    return [requests, cut, duration];
  }

  #inFlight({ inFlight, routes }: Sample): Family[] {
    const waiting = new Family("http_requests_in_flight", "gauge", "Requests that wait for their response.");
    const oldest = new Family("http_oldest_request_seconds", "gauge", "How long the oldest of those has waited.");
    const streams = new Family("http_streams_open", "gauge", "Streamed responses and WebSockets that are open.");
    for (const { row } of routes) {
      if (row.requests === 0) continue;
      for (const family of [waiting, oldest, streams]) family.add(this.#routeLabels(row), 0);
    }
    for (const row of inFlight) {
      const own = this.#routeLabels(row);
      (row.streaming ? streams : waiting).add(own, row.count);
      if (!row.streaming) oldest.raise(own, row.oldest / 1000);
    }
    return [waiting, oldest, streams];
  }

  #routeLabels(row: { readonly server: string; readonly method: string; readonly route: string }): string {
    const server = this.#servers.label(row.server);
    return labels({ server, method: row.method, route: server === OTHER ? OTHER : clipped(row.route) });
  }
}

function findings(sample: Sample): Family[] {
  const family = new Family("findings", "gauge", "Things that the inspector finds wrong now.");
  for (const [kind, severity] of Object.entries(SEVERITIES)) family.add(labels({ kind, severity }), 0);
  for (const { kind, severity, count } of sample.findings) family.add(labels({ kind, severity }), count);
  return [family];
}

function vitals({ process }: Sample): Family[] {
  const figures = [
    ["process_uptime_seconds", "gauge", "How long the process has run.", process.uptime / 1000],
    ["process_cpu_seconds_total", "counter", "The processor time of all its threads.", process.cpuTime / 1000],
    ["process_resident_bytes", "gauge", "The memory that the process holds.", process.resident],
    ["heap_used_bytes", "gauge", "The part of the JavaScript heap that is in use.", process.heapUsed],
    ["heap_limit_bytes", "gauge", "The size of the heap at which the process dies.", process.heapLimit],
    ["event_loop_lag_seconds", "gauge", "The longest wait of a due timer within the last minute.", process.lag / 1000],
  ] as const;
  return figures.map(([name, type, help, value]) => {
    const family = new Family(name, type, help);
    family.add("", value);
    return family;
  });
}

function scenes(sample: Sample): Family[] {
  const counts = [
    ["live", new Family("scenes", "gauge", "Active scenes.")],
    ["made", new Family("scenes_made_total", "counter", "Scenes that were made.")],
    ["timedOut", new Family("scenes_timed_out_total", "counter", "Scenes that ended at a time limit.")],
    ["evicted", new Family("scenes_evicted_total", "counter", "Scenes that were ended to make room.")],
    ["refused", new Family("scenes_refused_total", "counter", "Scenes that a full registry did not make.")],
  ] as const;
  return counts.map(([count, family]) => {
    for (const row of sample.scenes) family.add(labels({ registry: clipped(row.name) }), row[count]);
    return family;
  });
}
