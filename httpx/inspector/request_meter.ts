import type { FinishedRequest, RunningServer } from "../internal.ts";
import type { RouteEntry } from "../mod.ts";
import { OTHER } from "./label_budget.ts";
import { rateOf, sumOf } from "./rates.ts";
import type { RouteRow } from "./report.ts";

/** The upper bounds of the histogram's buckets, in milliseconds. One more bucket takes the rest. */
export const BUCKETS: ReadonlyArray<number> = [0.1, 0.25, 1, 2.5, 5, 10, 25, 50, 100, 250, 500, 1000, 2500, 10_000];

/** A client can make up any method, and a `custom` router any pattern. */
const METHODS = new Set(["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"]);
const MOST_ROUTES = 500;
const UNMATCHED = "(unmatched)";

/** The milliseconds after which a request counts half in the percentiles. */
const HALF_LIFE = 10_000;

/** Listing a table costs as much as compiling it, and tables seldom change. */
const RELIST_AFTER = 60_000;

/** A route's row, and the counts behind it. */
export interface RouteSample {
  readonly row: RouteRow;
  readonly buckets: ReadonlyArray<number>;
  /** Requests by the first digit of their status. */
  readonly classes: ReadonlyArray<number>;
  readonly millis: number;
}

class Tally {
  readonly buckets: number[] = new Array(BUCKETS.length + 1).fill(0);
  readonly classes: number[] = new Array(6).fill(0);
  millis = 0;
  #sampled = [...this.buckets];
  #recent = [...this.buckets];

  sample(server: string, method: string, route: string, window: number | null): RouteSample {
    const before = this.#sampled;
    const buckets = this.#sampled = [...this.buckets];
    const kept = 0.5 ** ((window ?? 0) / HALF_LIFE);
    const recent = this.#recent = this.#recent.map((weight, at) => weight * kept + (buckets[at] - before[at]));
    const requests = sumOf(buckets, Number);
    const rate = rateOf(requests, sumOf(before, Number), window);
    const [p50, p99] = [percentile(recent, 0.5), percentile(recent, 0.99)];
    const row = { server, method, route, requests, errors: this.classes[5], rate, p50, p99 };
    return { row, buckets, classes: [...this.classes], millis: this.millis };
  }
}

/** Counts one server's requests by route pattern and method. It is all that runs while nobody watches. */
export class RequestMeter {
  readonly #server: RunningServer;
  readonly #routes = new Map<string, Map<string, Tally>>();
  #table: ReadonlyArray<RouteEntry> = [];
  #listedAt = -Infinity;

  constructor(server: RunningServer) {
    this.#server = server;
    server.onRequest((request) => this.#count(request));
  }

  /** The routes that have had requests, and then the others of the table. */
  sample(server: string, now: number, window: number | null): RouteSample[] {
    if (now - this.#listedAt >= RELIST_AFTER) [this.#table, this.#listedAt] = [this.#server.routes, now];
    const samples = [...this.#routes].flatMap(([route, methods]) => {
      return Array.from(methods, ([method, tally]) => tally.sample(server, method, route, window));
    });
    const unused = new Tally().sample(server, "", "", window);
    for (const { pattern, methods } of this.#table.slice(0, MOST_ROUTES)) {
      const used = this.#routes.get(pattern);
      for (const method of methods) {
        if (method === "*" ? used : used?.has(method)) continue;
        samples.push({ ...unused, row: { ...unused.row, method, route: pattern } });
      }
    }
    return samples;
  }

  #count({ method, route = UNMATCHED, status, duration }: FinishedRequest): void {
    const methods = this.#routes.get(route) ?? this.#admit(route);
    const known = METHODS.has(method) ? method : OTHER;
    let tally = methods.get(known);
    if (tally === undefined) methods.set(known, tally = new Tally());
    let bucket = 0;
    while (bucket < BUCKETS.length && duration > BUCKETS[bucket]) bucket++;
    tally.buckets[bucket]++;
    tally.classes[Math.min(5, Math.floor(status / 100))]++;
    tally.millis += duration;
  }

  #admit(route: string): Map<string, Tally> {
    const name = this.#routes.size < MOST_ROUTES ? route : OTHER;
    if (!this.#routes.has(name)) this.#routes.set(name, new Map());
    return this.#routes.get(name)!;
  }
}

/** Takes the requests of a bucket to be spread evenly over it, as Prometheus does. */
function percentile(weights: ReadonlyArray<number>, share: number): number | null {
  let left = sumOf(weights, Number) * share;
  if (left === 0) return null;
  for (const [at, upper] of BUCKETS.entries()) {
    const lower = BUCKETS[at - 1] ?? 0;
    if (left <= weights[at]) return lower + (upper - lower) * left / weights[at];
    left -= weights[at];
  }
  return BUCKETS[BUCKETS.length - 1];
}
