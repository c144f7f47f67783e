import type { CellEvent } from "../api/event.ts";
import type { AnyContext } from "./base/implementation.ts";

/** Holds back the newest event, and counts those that a newer one has replaced. */
export class Latest {
  #event: CellEvent | undefined;
  #dropped = 0;

  get isEmpty(): boolean {
    return this.#event === undefined;
  }

  get details(): Record<string, number> {
    return { held: this.isEmpty ? 0 : 1, dropped: this.#dropped };
  }

  hold(event: CellEvent): void {
    if (!this.isEmpty) this.#dropped++;
    this.#event = event;
  }

  /** Passes the event on, if there is one. */
  release(context: AnyContext): void {
    const event = this.#event;
    this.#event = undefined;
    if (event !== undefined) context.emitEvent(event);
  }
}
