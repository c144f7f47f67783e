import { Effect } from "../../../loop/effect.ts";
import { printable } from "../../../loop/internal.ts";
import type { AnyContext } from "./implementation.ts";

/** Writes a warning about a cell to Effect's logger. */
export function warn(context: AnyContext, what: string): void {
  void context.run(Effect.logWarning(printable(`Cell "${context.id}" ${what}`)));
}

/** Counts how often something has happened, and logs the 1st, 10th, 100th time and so on, so as not to flood the log. */
export class Tally {
  count = 0;
  #logsAt = 1;

  add(context: AnyContext, what: () => string): void {
    this.count++;
    if (this.count < this.#logsAt) return;
    this.#logsAt *= 10;
    warn(context, this.count === 1 ? what() : `${what()} (${this.count} times so far)`);
  }
}
