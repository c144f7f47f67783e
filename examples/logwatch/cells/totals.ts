import type { Ask, Behavior } from "@tidewell/core/cells";
import { MAX_TEXT } from "../input/entry.ts";
import { warn } from "../terminal.ts";
import type { Parsed } from "./parser.ts";

export interface Totals {
  /** When the counting began. */
  since: number;
  requests: number;
  rejected: number;
  bytes: number;
  statuses: Record<string, number>;
  bySource: Map<string, { requests: number; rejected: number }>;
  cutPaths: number;
  /** How often each loss was met. */
  damage: Map<string, number>;
}

/** How many rejected lines of each source are shown. */
const SHOWN = 5;
const MOST_NOTES = 20;

/** Sums up, and tells of the first rejected lines. One cell has these figures, so that they agree at every moment. */
export function totals(): Behavior<Parsed & { "totals?": Ask<void, Totals> }> {
  let sums: Totals = {
    since: Date.now(),
    requests: 0,
    rejected: 0,
    bytes: 0,
    statuses: {},
    bySource: new Map(),
    cutPaths: 0,
    damage: new Map(),
  };
  const countsOf = (source: string) => {
    if (!sums.bySource.has(source)) sums.bySource.set(source, { requests: 0, rejected: 0 });
    return sums.bySource.get(source)!;
  };

  return {
    pure: true,
    save: () => sums,
    restore(saved) {
      sums = saved;
    },
    process(event) {
      switch (event.topic) {
        case "request": {
          const { source, status, bytes, path = "" } = event.payload;
          countsOf(source).requests++;
          sums.requests++;
          sums.bytes += bytes;
          sums.statuses[status] = (sums.statuses[status] ?? 0) + 1;
          if (path.length > MAX_TEXT) sums.cutPaths++;
          return;
        }
        case "rejected": {
          const { source, number, reason, text } = event.payload;
          const count = ++countsOf(source).rejected;
          sums.rejected++;
          if (count <= SHOWN) warn(`${source}: line ${number} rejected, ${reason}${text && `: ${text.slice(0, 120)}`}`);
          if (count === SHOWN + 1) warn(`${source}: further rejected lines are counted, and not shown`);
          return;
        }
        case "damage": {
          const { source, damage } = event.payload;
          const note = `${source}: ${damage}`;
          countsOf(source);
          sums.damage.set(note, (sums.damage.get(note) ?? 0) + 1);
          if (sums.damage.size > MOST_NOTES) sums.damage.delete(sums.damage.keys().next().value!);
          return warn(note);
        }
        case "totals?":
          return event.respond(structuredClone(sums));
      }
    },
  };
}
