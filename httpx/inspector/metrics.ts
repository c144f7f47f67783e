import type { TreeSnapshot } from "../../loop/mod.ts";
import { Family, labels, Ledger } from "./exposition.ts";
import { familyOf } from "./family.ts";
import { groupBy } from "../http/iterables.ts";
import { clipped, LabelBudget, OTHER } from "./label_budget.ts";
import { fillOf } from "./network_sample.ts";
import { growth, sumOf } from "./rates.ts";
import { BUCKETS } from "./request_meter.ts";
import type { Sample } from "./sampler.ts";

/** A family of cells or of children with more members than this is one label value. */
const LARGE_FAMILY = 20;

/** Writes samples in Prometheus's text format. */
export class Metrics {
  readonly #parts = new LabelBudget(200);
  readonly #environments = new LabelBudget(50);
  readonly #cells = new LabelBudget(200);
  readonly #servers = new LabelBudget(20);
  readonly #restarts = new Ledger("restarts_total", "Restarts and recoveries of a supervised part.");
  readonly #accepted = new Ledger("events_accepted_total", "Events that an environment's mailboxes were given.");
  readonly #processed = new Ledger("events_processed_total", "Events that an environment's cells handled to the end.");
  readonly #lost = new Ledger("dead_letters_total", "Events that an environment accepted and did not process.");
  readonly #cellProcessed = new Ledger("cell_processed_total", "Events that a cell handled to the end.");
  readonly #cellLost = new Ledger("cell_dead_letters_total", "Events that a cell accepted and did not process.");
  #last: { readonly sample: Sample; readonly text: string } | undefined;

  text(sample: Sample): string {
    if (this.#last?.sample !== sample) {
      const families = [this.#tree(sample), this.#networks(sample), this.#requests(sample), scenes(sample)].flat();
      this.#last = { sample, text: families.map((family) => family.write()).join("") };
    }
    return this.#last.text;
  }

  #tree({ trees }: Sample): Family[] {
    const down = new Family("parts_down", "gauge", "Supervised parts that have stopped or wait to run again.");
    const restarts = new Map<string, { part: string; count: number }>();
    const open: Array<[above: string, siblings: ReadonlyArray<TreeSnapshot>]> = [["", trees]];
    for (const [above, siblings] of open) {
      for (const [family, members] of groupBy(siblings, ({ name }) => familyOf(name))) {
        for (const node of members) {
          const path = clipped(above + (members.length > LARGE_FAMILY ? family : node.name));
          const part = labels({ part: this.#parts.label(path) });
          const source = `${path}\n${node.name}`;
          restarts.set(source, { part, count: node.restarts + (restarts.get(source)?.count ?? 0) });
          down.add(part, +(node.status !== "running" || node.nextTryIn !== null));
          if (node.children.length > 0) open.push([`${path}/`, node.children]);
        }
      }
    }
    for (const [source, { part, count }] of restarts) this.#restarts.enter(part, source, count);
    return [this.#restarts, down];
  }

  #networks({ networks }: Sample): Family[] {
    const count = new Family("cells", "gauge", "Running cells.");
    const pending = new Family("events_pending", "gauge", "Events in a mailbox or being handled.");
    const depth = new Family("mailbox_depth", "gauge", "Events in a cell's mailbox.");
    const capacity = new Family("mailbox_capacity", "gauge", "Events that a cell's mailbox holds.");
    const fullest = new Family("mailbox_fullest_ratio", "gauge", "How full an environment's fullest mailbox is.");
    const fills = new Map<string, number>();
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
      let fill = fills.get(whole) ?? 0;
      for (const [family, members] of groupBy(cells.values(), (cell) => cell.family)) {
        for (const group of members.length > LARGE_FAMILY ? [members] : members.map((cell) => [cell])) {
          const own = labelled(group.length > 1 ? family : group[0].snapshot.id);
          depth.add(own, sumOf(group, ({ snapshot }) => snapshot.depth));
          capacity.add(own, sumOf(group, ({ snapshot }) => snapshot.capacity));
          const before = this.#last?.sample.networks.get(id)?.cells;
          const grown = (count: "processed" | "deadLetters"): number =>
            sumOf(group, ({ snapshot }) => growth(snapshot[count], before?.get(snapshot.id)?.snapshot[count]));
          this.#cellProcessed.add(own, grown("processed"));
          this.#cellLost.add(own, grown("deadLetters"));
          for (const { snapshot } of group) fill = Math.max(fill, fillOf(snapshot));
        }
      }
      fills.set(whole, fill);
    }
    for (const [whole, fill] of fills) fullest.add(whole, fill);
    const counters = [this.#accepted, this.#processed, this.#lost, this.#cellProcessed, this.#cellLost];
    return [count, pending, fullest, depth, capacity, ...counters];
  }

  #requests({ routes }: Sample): Family[] {
    const requests = new Family("http_requests_total", "counter", "Requests that were answered.");
    const duration = new Family("http_request_duration_seconds", "histogram", "The time until a response was ready.");
    for (const { row, buckets, classes, millis } of routes) {
      if (row.requests === 0) continue;
      const server = this.#servers.label(row.server);
      const own = labels({ server, method: row.method, route: server === OTHER ? OTHER : clipped(row.route) });
      classes.forEach((count, digit) => count > 0 && requests.add(`${own},status="${digit}xx"`, count));
      let below = 0;
      buckets.forEach((count, at) => {
        duration.add(`${own},le="${at < BUCKETS.length ? BUCKETS[at] / 1000 : "+Inf"}"`, below += count, "_bucket");
      });
      duration.add(own, millis / 1000, "_sum");
      duration.add(own, row.requests, "_count");
    }
    return [requests, duration];
  }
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
