import * as Cause from "effect/Cause";
import * as Effect from "effect/Effect";
import { fork, RingBuffer, runWork } from "../../loop/internal.ts";
import type { CellEvent } from "../api/event.ts";
import type { Network } from "./network.ts";

/** An event that was accepted and not processed. */
export interface DeadLetter {
  /** The id of the cell that it was meant for. */
  readonly cell: string;
  /** The event. */
  readonly event: CellEvent;
  /** What the behavior threw or failed with, or the error that says why it never got the event. */
  readonly reason: unknown;
  /** When, in milliseconds on Effect's `Clock`. */
  readonly time: number;
}

/** An environment's dead letters: the count of all, and the newest. */
export class DeadLetters {
  count = 0;
  readonly newest: RingBuffer<DeadLetter> = new RingBuffer();

  constructor(
    readonly network: Network,
    readonly keep: number,
    readonly listener: ((letter: DeadLetter) => unknown) | undefined,
  ) {}

  add(cell: string, event: CellEvent, reason: unknown): void {
    const { listener, network } = this;
    const letter = Object.freeze({ cell, event, reason, time: network.clock.currentTimeMillisUnsafe() });
    this.count++;
    this.newest.push(letter);
    if (this.newest.size > this.keep) this.newest.shift();
    if (!listener) return network.log.warn(() => `Cell "${cell}" did not process "${event.topic}"`, reason);
    const complain = (cause: Cause.Cause<unknown>): Effect.Effect<void> =>
      Effect.sync(() => network.log.warn(() => `onDeadLetter of "${network.id}" failed`, Cause.squash(cause)));
    network.dispatcher.defer(() =>
      fork(network.services, Effect.catchCause(runWork(() => listener(letter)), complain))
    );
  }
}
