/**
 * A built-in or `pure` behavior may hold a hundred thousand events, and writing them all for each new one would be quadratic. So a
 * large state is stored as parts: a snapshot, and then an entry for each call since. To restore it, the calls are made
 * again, at their old times and without their output. A new snapshot replaces the parts once they outweigh half of it.
 */
import type { ValueCodec } from "../../store/internal.ts";
import type { AlarmContext } from "../api/builtin.ts";
import type { Envelope } from "../api/event.ts";
import type { CellRef } from "../api/protocol.ts";
import { type BaseContext, ForwardingContext } from "../messaging/base_context.ts";
import { decodeState, encodeState } from "./formats.ts";

/** Up to this many characters, a state is written whole. */
export const SMALL_STATE = 2048;

/** One call of a behavior. */
export interface Entry {
  /** It is missing for the alarm. */
  readonly event: Envelope | undefined;
  readonly now: number;
  /** How many events the call has emitted. */
  readonly emits: number;
}

export function encodeEntry(values: ValueCodec, entry: Entry): string {
  return encodeState(values, entry)!;
}

export function decodeEntry(values: ValueCodec, text: string): Entry {
  return decodeState(values, text).state as Entry; // Only `encodeEntry` writes these parts.
}

/** The context of a call that is made again. It holds back what was emitted then, and only that: the code may be new. */
export class ReplayContext extends ForwardingContext implements AlarmContext {
  #emitted = 0;

  constructor(parent: BaseContext, readonly entry: Entry) {
    super(parent);
  }

  override get now(): number {
    return this.entry.now;
  }

  override deliver(event: Envelope, to: CellRef | undefined): void {
    this.#emitted++;
    if (this.#emitted > this.entry.emits) super.deliver(event, to);
  }

  // The store has kept what these have done.
  setAlarm(): void {}
  override setSchedule(): void {}
  override cancelSchedule(): void {}
}
