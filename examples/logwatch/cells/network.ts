import * as Effect from "effect/Effect";
import { Behaviors, type CellRef, type Environment } from "@tidewell/core/cells";
import type { Store } from "@tidewell/core";
import { MAX_TEXT } from "../input/entry.ts";
import type { Batch } from "../input/decoder.ts";
import { alerts, bursts, serverErrors } from "./alerts.ts";
import { type Parsed, parser } from "./parser.ts";
import { NO_ROOM, ranking } from "./ranking.ts";
import { totals } from "./totals.ts";

/** How many different paths and clients are told apart. */
export const LIMITS = { path: 100_000, client: 500_000 };

/** The options of a cell whose state is part of the figures. A short backlog keeps the page's questions from waiting. */
export const keptIn = (store: Store | undefined) => store ? { store, maxBytes: 1024 * 1024 } : {};

/** What a service adds to the network. */
interface Wiring {
  readonly store?: Store;
  /** Further cells that get what the parser emits. */
  readonly onLines?: ReadonlyArray<CellRef>;
  /** Cells that get each alert. */
  readonly onAlerts?: ReadonlyArray<CellRef>;
}

export type Network = Effect.Success<ReturnType<typeof startNetwork>>;
export type Report = Effect.Success<Network["report"]>;

/**
 * Starts the cells that make the report. With a store they go on from where the last process left off.
 *
 *     parse ─┬─ totals
 *            ├─ path counts ─── path ranking
 *            ├─ client counts ─ client ranking
 *            └─ errors ──────── bursts ─ alerts
 */
export const startNetwork = Effect.fnUntraced(function* (env: Environment, limits = LIMITS, wiring: Wiring = {}) {
  const { store, onLines = [], onAlerts = [] } = wiring;
  const feeding = (...subscribers: ReadonlyArray<CellRef>) => ({ ...keptIn(store), subscribers });

  const rankBy = Effect.fnUntraced(function* (field: "path" | "client") {
    const counter = Behaviors.counter<Parsed>((event) => event.topic === "request" ? event.payload[field] : undefined, {
      maxKeys: limits[field],
      otherKey: NO_ROOM,
    });
    const ranks = yield* env.startCell(`${field} ranking`, ranking, feeding());
    const counts = yield* env.startCell(`${field} counts`, counter, feeding(ranks));
    return { counts, ranks };
  });
  const byPath = yield* rankBy("path");
  const byClient = yield* rankBy("client");
  const alarm = yield* env.startCell("alerts", alerts, feeding(...onAlerts));
  const detector = yield* env.startCell("bursts", bursts, feeding(alarm));
  const errors = yield* env.startCell("errors", serverErrors, feeding(detector));
  const sums = yield* env.startCell("totals", totals, feeding());
  const parse = yield* env.startCell(
    "parse",
    parser,
    feeding(sums, byPath.counts, byClient.counts, errors, ...onLines),
  );

  // Mailboxes keep their order, so after a ping to each cell on the way an answer covers all that was fed before.
  const after = (...way: Array<{ id: string }>) =>
    Effect.forEach([parse, ...way], ({ id }) => env.request(id, "ping?"));
  const askTotals = Effect.andThen(after(), env.request(sums, "totals?"));
  const askPaths = Effect.andThen(after(byPath.counts), env.request(byPath.ranks, "ranking?"));
  const askClients = Effect.andThen(after(byClient.counts), env.request(byClient.ranks, "ranking?"));
  const askAlerts = Effect.andThen(after(errors, detector), env.request(alarm, "alerts?"));

  const report = Effect.map(Effect.all([askTotals, askPaths, askClients, askAlerts]), (answers) => {
    const [{ requests, rejected, bytes, statuses, cutPaths, damage }, paths, clients, { raised, late }] = answers;
    const losses = [...damage].map(([note, times]) => times > 1 ? `${note} (${times} times)` : note);
    const notes = [
      paths.unplaced &&
      `topPaths may be inexact: ${paths.unplaced} requests were for paths beyond the first ${limits.path}`,
      clients.unplaced && `clients is too low, and topClients may be inexact: ` +
        `${clients.unplaced} requests came from clients beyond the first ${limits.client}`,
      cutPaths && `topPaths may be inexact: ${cutPaths} paths were cut to ${MAX_TEXT} characters`,
      bytes > Number.MAX_SAFE_INTEGER && "bytes is rounded",
      late && `alerts may be too low: ${late} server errors were more than a day out of order`,
    ];
    return {
      lines: requests + rejected,
      requests,
      rejected,
      bytes,
      clients: clients.keys,
      statuses,
      topPaths: paths.top.map(({ key, count }) => ({ path: key, count })),
      topClients: clients.top.map(({ key, count }) => ({ client: key, count })),
      alerts: raised,
      notes: [...losses, ...notes.filter((note) => typeof note === "string")],
    };
  });

  const feed = (batch: Batch) => env.emit(parse, "lines", batch);
  const latestAlerts = Effect.map(askAlerts, ({ latest }) => latest);
  const bookmarkOf = (path: string) => env.request(parse, "bookmark?", path, { timeout: "5 minutes" });
  return { parse, feed, bookmarkOf, after, report, totals: askTotals, alerts: latestAlerts };
});
