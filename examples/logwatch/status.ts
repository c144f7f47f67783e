import { CHART_MILLIS } from "./cells/timeline.ts";
import type { Progress, Source } from "./sources.ts";

/** A log that has had no line for this long is called silent. */
export const SILENT_MILLIS = 60_000;

/** One source at one moment. */
export interface ReaderStatus {
  readonly name: string;
  readonly state: Progress["state"] | "silent";
  /** The milliseconds since its last line, or since the start if it has had none. */
  readonly silence: number;
  /** A sentence for any state but `reading`. */
  readonly problem: string | undefined;
}

/** Tells whether the figures are those of the present, and if not, why. */
export class Status {
  #postedAt = -Infinity;

  constructor(readonly sources: ReadonlyArray<Source>, readonly startedAt: number) {}

  /** Notes that lines have come over HTTP. */
  notePost(now: number): void {
    this.#postedAt = now;
  }

  readers(now: number): ReaderStatus[] {
    return this.sources.map(({ name, progress }) => {
      const silence = Math.max(0, now - (progress.lastLineAt ?? this.startedAt));
      const state = progress.state === "reading" && silence >= SILENT_MILLIS ? "silent" : progress.state;
      const problem = {
        reading: undefined,
        silent: `${name} has had no line for ${spelled(silence)}`,
        missing: `${name} is not there`,
        failing: `${name} cannot be read: ${progress.error}`,
        ended: `${name} has ended`,
      }[state];
      return { name, state, silence, problem };
    });
  }

  /** How far the chart goes on past the last line. The chart of a log that was long over at the start stays at its end. */
  chartSilence(now: number): number {
    const last = Math.max(this.#postedAt, ...this.sources.map(({ progress }) => progress.lastLineAt ?? -Infinity));
    return last < this.startedAt - CHART_MILLIS ? 0 : Math.max(0, now - last);
  }
}

function spelled(millis: number): string {
  const minutes = Math.floor(millis / 60_000);
  if (minutes < 120) return minutes === 1 ? "a minute" : `${minutes} minutes`;
  return minutes < 48 * 60 ? `${Math.floor(minutes / 60)} hours` : `${Math.floor(minutes / 1440)} days`;
}
