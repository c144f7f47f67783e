import * as Effect from "effect/Effect";
import { Behaviors, type Environment } from "@tidewell/core/cells";
import { MAX_TEXT } from "../input/entry.ts";
import type { Batch } from "../input/decoder.ts";
import { alerts, bursts, serverErrors } from "./alerts.ts";
import { parser, type Requests } from "./parser.ts";
import { NO_ROOM, ranking } from "./ranking.ts";
import { totals } from "./totals.ts";

/** How many different paths and clients are told apart. */
export const LIMITS = { path: 100_000, client: 500_000 };

export type Network = Effect.Success<ReturnType<typeof startNetwork>>;
export type Report = Effect.Success<Network["report"]>;

/**
 * Starts the cells that make the report.
 *
 *     parse ─┬─ totals
 *            ├─ path counts ─── path ranking
 *            ├─ client counts ─ client ranking
 *            └─ errors ──────── bursts ─ alerts
 */
export const startNetwork = Effect.fnUntraced(function* (env: Environment, limits = LIMITS) {
  const parse = yield* env.startCell("parse", parser);
  const sums = yield* env.startCell("totals", totals);
  yield* env.subscribe(parse, sums);

  // Mailboxes keep their order, so after a ping to each cell on the way an answer covers all that was fed before.
  const after = (...way: Array<{ id: string }>) =>
    Effect.forEach([parse, ...way], ({ id }) => env.request(id, "ping?"));
  const askTotals = Effect.andThen(after(), env.request(sums, "totals?"));

  const rankBy = Effect.fnUntraced(function* (field: "path" | "client") {
    const options = { maxKeys: limits[field], otherKey: NO_ROOM };
    const counter = Behaviors.counter<Requests>(({ payload }) => payload[field], options);
    const counts = yield* env.startCell(`${field} counts`, counter);
    const ranks = yield* env.startCell(`${field} ranking`, ranking);
    yield* env.subscribeTopics(parse, ["request"], counts);
    yield* env.subscribe(counts, ranks);
    return Effect.andThen(after(counts), env.request(ranks, "ranking?"));
  });
  const askPaths = yield* rankBy("path");
  const askClients = yield* rankBy("client");

  const errors = yield* env.startCell("errors", serverErrors);
  const detector = yield* env.startCell("bursts", bursts);
  const alarm = yield* env.startCell("alerts", alerts);
  yield* env.subscribeTopics(parse, ["request"], errors);
  yield* env.subscribe(errors, detector);
  yield* env.subscribe(detector, alarm);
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
  return { parse, alarm, feed, after, report, totals: askTotals, alerts: latestAlerts };
});
