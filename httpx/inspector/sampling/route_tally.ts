import { chainOf } from "../../../cells/operator/internal.ts";
import { describe } from "../../../loop/internal.ts";
import type { FinishedRequest } from "../../internal.ts";
import { clipped } from "../label_budget.ts";
import { Outcomes, type Recent } from "./outcomes.ts";
import { rateOf, sumOf } from "../rates.ts";
import type { FailureRow, RouteRow } from "../report.ts";

/** The upper bounds of the histogram's buckets, in milliseconds. One more bucket takes the rest. */
export const BUCKETS: ReadonlyArray<number> = [0.1, 0.25, 1, 2.5, 5, 10, 25, 50, 100, 250, 500, 1000, 2500, 10_000];

/** The milliseconds after which a request counts half in the percentiles. */
const HALF_LIFE = 10_000;

/** How many different failures of one route are kept. */
const MOST_FAILURES = 3;

/** A route's row, and the counts behind it. */
export interface RouteSample {
  readonly row: RouteRow;
  readonly buckets: ReadonlyArray<number>;
  /** Requests by the first digit of their status. */
  readonly classes: ReadonlyArray<number>;
  readonly millis: number;
  /** The responses whose body failed after their status was sent. */
  readonly cutOff: number;
  readonly recent: Recent;
  /** Newest first. */
  readonly failures: ReadonlyArray<FailureRow>;
}

/** The requests of one route that failed alike, and the latest one's error. */
interface Failed {
  readonly time: number;
  readonly count: number;
  readonly status: number;
  readonly error: string;
  readonly failure: FinishedRequest["failure"];
}

/** The counts of one method of one route. */
export class Tally {
  readonly buckets: number[] = new Array(BUCKETS.length + 1).fill(0);
  readonly classes: number[] = new Array(6).fill(0);
  millis = 0;
  #cutOff = 0;
  /** The requests that have failed: by a 5xx that is no probe's verdict, or by their body. */
  #failed = 0;
  #sampled = [...this.buckets];
  #recent = [...this.buckets];
  #sampledErrors = 0;
  readonly #outcomes = new Outcomes();
  /** Oldest first. */
  readonly #failures = new Map<string, Failed>();

  get requests(): number {
    return sumOf(this.buckets, Number);
  }

  get errors(): number {
    return this.classes[5];
  }

  count(status: number, duration: number): void {
    let bucket = 0;
    while (bucket < BUCKETS.length && duration > BUCKETS[bucket]) bucket++;
    this.buckets[bucket]++;
    this.classes[Math.min(5, Math.floor(status / 100))]++;
    this.millis += duration;
  }

  noteFailure({ status, failure, isCutOff }: FinishedRequest, time: number): void {
    if (isCutOff) this.#cutOff++;
    // The 5xx of a response that is cut off has been counted already.
    if (!isCutOff || status < 500) this.#failed++;
    const error = failure ? describe(failure.error) : `Answered ${status} without throwing an error`;
    const key = `${status} ${error}`;
    const count = (this.#failures.get(key)?.count ?? 0) + 1;
    this.#failures.delete(key);
    this.#failures.set(key, { time, count, status, error, failure });
    if (this.#failures.size > MOST_FAILURES) this.#failures.delete(this.#failures.keys().next().value!);
  }

  markOutcomes(now: number): void {
    this.#outcomes.mark(now, this.requests, this.#failed);
  }

  sample(server: string, method: string, route: string, window: number | null): RouteSample {
    const before = this.#sampled;
    const buckets = this.#sampled = [...this.buckets];
    const kept = 0.5 ** ((window ?? 0) / HALF_LIFE);
    const recent = this.#recent = this.#recent.map((weight, at) => weight * kept + (buckets[at] - before[at]));
    const { requests, errors } = this;
    const errorRate = rateOf(errors, this.#sampledErrors, window);
    this.#sampledErrors = errors;
    const rate = rateOf(requests, sumOf(before, Number), window);
    const [p50, p99] = [percentile(recent, 0.5), percentile(recent, 0.99)];
    const row = { server, method, route, requests, errors, rate, errorRate, p50, p99 };
    const failures = [...this.#failures.values()].reverse().map(({ failure, ...failed }) => {
      const chain = failure ? chainOf(failure.error) : [];
      return {
        kind: "request" as const,
        ...failed,
        owner: clipped(server),
        name: clipped(`${method} ${route}`),
        chain,
      };
    });
    const lately = this.#outcomes.recent(requests, this.#failed);
    return {
      row,
      buckets,
      classes: [...this.classes],
      millis: this.millis,
      cutOff: this.#cutOff,
      recent: lately,
      failures,
    };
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
