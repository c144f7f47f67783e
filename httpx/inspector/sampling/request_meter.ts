import { Clock, Context } from "../../../loop/effect.ts";
import { groupBy } from "../../../loop/internal.ts";
import { type FinishedRequest, list, type RequestSource } from "../../internal.ts";
import type { RouteEntry } from "../../mod.ts";
import { OTHER } from "../label_budget.ts";
import { sumOf } from "../rates.ts";
import type { InFlightRow } from "../report.ts";
import { type RouteSample, Tally } from "./route_tally.ts";

/** A client can make up any method, and a `custom` router any pattern. */
const METHODS = new Set(["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"]);
const MOST_ROUTES = 500;
const UNMATCHED = "(unmatched)";

/** Listing a table costs as much as compiling it, and tables seldom change. */
const RELIST_AFTER = 60_000;

/** Counts one server's requests by route pattern and method. */
export class RequestMeter {
  readonly #server: RequestSource;
  readonly #routes = new Map<string, Map<string, Tally>>();
  #table: ReadonlyArray<RouteEntry> = [];
  #listedAt = -Infinity;

  constructor(server: RequestSource) {
    this.#server = server;
    server.onRequest((request) => this.#count(request));
  }

  /** The routes that have had requests, and then the others of the table. */
  sample(server: string, now: number, window: number | null): RouteSample[] {
    if (now - this.#listedAt >= RELIST_AFTER) [this.#table, this.#listedAt] = [list(this.#server.router), now];
    const samples = [...this.#routes].flatMap(([route, methods]) => {
      return Array.from(methods, ([method, tally]) => tally.sample(server, method, route, window));
    });
    const unused = new Tally().sample(server, "", "", window);
    for (const { pattern, methods } of this.#table.slice(0, MOST_ROUTES)) {
      const used = this.#routes.get(pattern);
      for (const method of methods) {
        if (method === "*" ? used?.size : used?.has(method)) continue;
        samples.push({ ...unused, row: { ...unused.row, method, route: pattern } });
      }
    }
    return samples;
  }

  /** The open requests, by method and route. */
  inFlight(server: string, stuckAfter: number): InFlightRow[] {
    const now = performance.now();
    const open = this.#server.openRequests.map(({ method, match: { route = UNMATCHED }, answered, began }) => {
      return { method: methodLabel(method), route: this.#admit(route), streaming: answered, duration: now - began };
    });
    const groups = groupBy(open, ({ streaming, method, route }) => `${streaming} ${method} ${route}`);
    return Array.from(groups.values(), (alike) => {
      const { method, route, streaming } = alike[0];
      const overdue = streaming ? 0 : sumOf(alike, ({ duration }) => +(duration >= stuckAfter));
      const oldest = Math.round(alike.reduce((most, { duration }) => Math.max(most, duration), 0));
      return { server, method, route, streaming, count: alike.length, overdue, oldest };
    });
  }

  totals(): { requests: number; errors: number; inFlight: number } {
    const tallies = this.#tallies();
    return {
      requests: sumOf(tallies, ({ requests }) => requests),
      errors: sumOf(tallies, ({ errors }) => errors),
      inFlight: sumOf(this.#server.openRequests, ({ answered }) => +!answered),
    };
  }

  markOutcomes(now: number): void {
    for (const tally of this.#tallies()) tally.markOutcomes(now);
  }

  #tallies(): Tally[] {
    return [...this.#routes.values()].flatMap((methods) => [...methods.values()]);
  }

  #count(request: FinishedRequest): void {
    const { route = UNMATCHED, status, duration } = request;
    const methods = this.#routes.get(route) ?? this.#routes.get(this.#admit(route))!;
    const method = methodLabel(request.method);
    let tally = methods.get(method);
    if (tally === undefined) {
      tally = new Tally();
      methods.set(method, tally);
    }
    if (request.isCutOff || (status >= 500 && !request.isProbe)) {
      tally.noteFailure(request, Context.get(this.#server.services, Clock.Clock).currentTimeMillisUnsafe());
    }
    if (!request.isCutOff) tally.count(status, duration);
  }

  /** Returns the name that a route is counted under. */
  #admit(route: string): string {
    const name = this.#routes.size < MOST_ROUTES || this.#routes.has(route) ? route : OTHER;
    if (!this.#routes.has(name)) this.#routes.set(name, new Map());
    return name;
  }
}

function methodLabel(method: string): string {
  return METHODS.has(method) ? method : OTHER;
}
