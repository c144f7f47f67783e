import type { CellEvent } from "../../api/event.ts";
import type { Key } from "../base/callbacks.ts";

/** A window of one key that still takes events. It begins at `start`, and ends just before `end`. */
export interface OpenWindow {
  readonly key: Key | undefined;
  readonly start: number;
  readonly end: number;
  readonly value: unknown;
}

/** An open window as data. */
export type SavedWindow = readonly [key: Key | undefined, start: number, end: number, value: unknown];

/** Names the fold in a warning. */
export const FOLD = "The fold of a window";

/** The windows of all keys that have events and have not been emitted. They leave in the order of their ends. */
export interface OpenWindows<Saved = unknown> {
  /** How much they hold. A folded value counts once, and an event once for each window that it is in. */
  readonly held: number;
  /** No window ends before this time. It is `Infinity` if there is none. */
  readonly nextEnd: number;
  /** Puts an event into its windows. It returns Work that gives false if one of them had ended by the watermark. */
  add(key: Key | undefined, event: CellEvent, time: number, watermark: number): unknown;
  /** Takes out a window that has ended by the watermark, if there is one. */
  takeEnded(watermark: number): OpenWindow | undefined;
  /** Takes out the window that would end next, if there is one. Further events of its span make another. */
  takeEarly(): OpenWindow | undefined;
  save(): Saved;
  restore(saved: Saved): void;
}
