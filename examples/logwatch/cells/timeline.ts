import type { Ask, Behavior } from "@tidewell/core/cells";
import { isFarAhead } from "../input/entry.ts";
import type { Parsed } from "./parser.ts";

/** The requests from `time` on: those that went well, the 4xx and the 5xx. */
export interface Bucket {
  readonly time: number;
  readonly counts: [number, number, number];
}

const WIDTHS = { second: 1000, minute: 60_000, hour: 3_600_000 };
const BUCKETS = 90;

/** How far back the coarsest scale reaches. */
export const CHART_MILLIS = BUCKETS * WIDTHS.hour;

/**
 * Counts the last 90 seconds, minutes and hours of the log's own time, whatever the order of the lines. A silent log
 * tells no time, so the asker says how long the silence has lasted, and the chart goes on by that much.
 */
export function timeline(): Behavior<Parsed & { "timeline?": Ask<{ silence: number }, Record<string, Bucket[]>> }> {
  let scales = Object.entries(WIDTHS).map(([name, width]) => ({ name, width, ring: {} as Record<number, Bucket> }));
  const slotOf = (time: number, width: number): number => Math.floor(time / width) % BUCKETS;
  let newest = 0;

  return {
    pure: true,
    save: () => ({ scales, newest }),
    restore(saved) {
      ({ scales, newest } = saved);
    },
    process(event, context) {
      if (event.topic === "timeline?") {
        const end = newest + event.payload.silence;
        return event.respond(Object.fromEntries(scales.map(({ name, width, ring }) => [
          name,
          Array.from({ length: newest && BUCKETS }, (_, index): Bucket => {
            const time = end - end % width - (BUCKETS - 1 - index) * width;
            const bucket = ring[slotOf(time, width)];
            return { time, counts: bucket?.time === time ? [...bucket.counts] : [0, 0, 0] };
          }),
        ])));
      }
      if (event.topic !== "request") return;
      const { time, status } = event.payload;
      if (time <= 0 || (time > newest && isFarAhead(time, context.now))) return;
      newest = Math.max(newest, time);
      for (const { width, ring } of scales) {
        const start = time - time % width;
        const slot = slotOf(time, width);
        if (!ring[slot] || ring[slot].time < start) ring[slot] = { time: start, counts: [0, 0, 0] };
        if (ring[slot].time === start) ring[slot].counts[status >= 500 ? 2 : status >= 400 ? 1 : 0]++;
      }
    },
  };
}
