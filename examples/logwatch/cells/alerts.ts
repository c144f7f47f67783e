import { type Ask, type Behavior, Behaviors } from "@tidewell/core/cells";
import { isFarAhead } from "../input/entry.ts";
import { warn } from "../terminal.ts";
import type { Parsed, Requests } from "./parser.ts";

/** A run of server errors in one log. */
export interface Alert {
  readonly source: string;
  readonly from: Date;
  readonly to: Date;
  /** It grows by ten at a time. */
  readonly errors: number;
  /** The path of the first error. */
  readonly path: string | undefined;
}

export interface Alerts {
  /** The newest 100, newest first. */
  readonly latest: ReadonlyArray<Alert>;
  readonly raised: number;
  /** How many errors were too far out of order to be part of a burst. */
  readonly late: number;
}

const MINUTE = 60_000;

export const serverErrors = Behaviors.filter<Parsed>((event) => {
  return event.topic === "request" && event.payload.status >= 500 && !isFarAhead(event.payload.time, Date.now());
});

/** Finds ten errors within a minute of the log's own time. Each log is a key, since each has a time of its own. */
export const bursts = Behaviors.keyed(
  ({ payload }) => payload.source,
  Behaviors.rateWindow<Requests>("request", {
    count: 10,
    within: MINUTE,
    time: ({ payload }) => payload.time,
    lateness: "1 day",
  }),
);

/** Makes one alert of the bursts that follow each other within a minute, and emits it when it begins. */
export function alerts(): Behavior<
  Behaviors.RateWindowOutput<Requests> & { "alerts?": Ask<void, Alerts> },
  { alert: Alert }
> {
  let latest: Alert[] = [];
  let raised = 0;
  let late = 0;

  return {
    save: () => ({ latest, raised, late }),
    restore(saved) {
      ({ latest, raised, late } = saved);
    },
    process(event, { emit }) {
      if (event.topic === "alerts?") return event.respond({ latest, raised, late });
      if (event.topic === "late") return late++;
      const { start, end, events } = event.payload;
      const { source, path } = events[0].payload;
      const going = latest.find((it) => it.source === source && start - +it.to < MINUTE && +it.from - end < MINUTE);
      const alert = {
        source,
        from: new Date(Math.min(start, +(going?.from ?? start))),
        to: new Date(Math.max(end, +(going?.to ?? end))),
        errors: (going?.errors ?? 0) + events.length,
        path: going ? going.path : path,
      };
      latest = [alert, ...latest.filter((other) => other !== going)].sort((a, b) => +b.to - +a.to).slice(0, 100);
      if (going) return;
      raised++;
      emit("alert", alert);
    },
  };
}

/** Writes each alert to standard error. */
export const announcer: Behavior<{ alert: Alert }> = {
  process({ payload: { source, from, errors, path } }) {
    warn(
      `ALERT ${source}: ${errors} server errors within a minute from ${from.toISOString()}, the first at ${
        path ?? "-"
      }`,
    );
  },
};
