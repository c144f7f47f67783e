import type { CellEvent } from "../api/event.ts";
import type { AnyContext } from "./base/implementation.ts";
import { restoreEvent, type SavedEvent, saveEvent } from "./base/saved.ts";

/** The event that is held back as data, if there is one. */
export interface SavedLatest {
  readonly event: SavedEvent | undefined;
}

/** Holds back the newest event, and counts those that a newer one has replaced. */
export class Latest {
  #event: CellEvent | undefined;
  #dropped = 0;

  /** Passes the event on, if there is one. */
  flush(context: AnyContext): void {
    const event = this.#event;
    this.#event = undefined;
    if (event !== undefined) context.emitEvent(event);
  }

  details(): Record<string, number> {
    return { held: this.isEmpty ? 0 : 1, dropped: this.#dropped };
  }

  protected get isEmpty(): boolean {
    return this.#event === undefined;
  }

  protected hold(event: CellEvent): void {
    if (!this.isEmpty) this.#dropped++;
    this.#event = event;
  }

  protected saveLatest(): SavedLatest {
    return { event: this.#event && saveEvent(this.#event) };
  }

  protected restoreLatest({ event }: SavedLatest): void {
    this.#event = event && restoreEvent(event);
  }
}
