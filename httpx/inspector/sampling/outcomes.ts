import { growth } from "../rates.ts";

/** How far back "lately" reaches, in milliseconds. */
export const LATELY = 60_000;

/** Fewer failures than this are no outage, even where they are all that has happened. */
const FEWEST = 3;

/** The events of a cell, or the requests of a route, that have ended lately. */
export interface Recent {
  readonly total: number;
  readonly failed: number;
  /**
   * Whether at least half have failed: of all these, or of the last few seconds, when an outage has just begun.
   * It ends once as many in a row have succeeded, as after a redrive.
   */
  readonly mostlyFailed: boolean;
}

interface Mark {
  readonly at: number;
  readonly total: number;
  readonly failed: number;
}

/** Remembers where two counters stood during the last minute. */
export class Outcomes {
  readonly #marks: Mark[];
  /** Where the counters stood when the latest failure was first seen. */
  #atLastFailure = { total: 0, failed: 0 };

  /** `total` is the count at a time when nothing had failed yet. */
  constructor(total = 0) {
    this.#marks = [{ at: -Infinity, total, failed: 0 }];
  }

  mark(at: number, total: number, failed: number): void {
    const marks = this.#marks;
    if (failed !== this.#atLastFailure.failed) this.#atLastFailure = { total, failed };
    marks.push({ at, total, failed });
    while (marks.length > 1 && at - marks[1].at >= LATELY) marks.shift();
  }

  recent(total: number, failed: number): Recent {
    const since = (mark: Mark) => ({ total: growth(total, mark.total), failed: growth(failed, mark.failed) });
    const spans = [since(this.#marks[0]), since(this.#marks.at(-2) ?? this.#marks[0])];
    if (failed !== this.#atLastFailure.failed) this.#atLastFailure = { total, failed };
    const isBad = spans.some((span) => span.failed >= Math.max(FEWEST, span.total / 2));
    return { ...spans[0], mostlyFailed: isBad && total - this.#atLastFailure.total < spans[0].failed };
  }
}
