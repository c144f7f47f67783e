import * as Cause from "effect/Cause";
import type * as Clock from "effect/Clock";
import type * as Context from "effect/Context";
import * as Effect from "effect/Effect";
import {
  type FailureLog,
  fork,
  RingBuffer,
  runWithoutAsyncContext,
  runWork,
  warnIfUnrun,
} from "../../loop/internal.ts";
import type { DeadLetter } from "../api/dead_letter.ts";
import type { CellEvent } from "../api/event.ts";
import type { Dispatcher } from "./dispatcher.ts";

/** What dead letters need of their network. */
interface ReportingNetwork {
  readonly id: string;
  readonly services: Context.Context<never>;
  readonly clock: Clock.Clock;
  readonly log: FailureLog;
  readonly dispatcher: Dispatcher;
}

/** An environment's dead letters: the count of all, and the newest. */
export class DeadLetters {
  count = 0;
  readonly newest: RingBuffer<DeadLetter> = new RingBuffer();

  constructor(
    readonly network: ReportingNetwork,
    readonly keep: number,
    readonly listener: ((letter: DeadLetter) => unknown) | undefined,
  ) {}

  add(cell: string, event: CellEvent, reason: unknown): void {
    const { listener, network } = this;
    const letter = Object.freeze({ cell, event, reason, time: network.clock.currentTimeMillisUnsafe() });
    this.count++;
    this.newest.push(letter);
    if (this.newest.size > this.keep) this.newest.shift();
    if (listener) network.dispatcher.defer(() => this.#tell(listener, letter));
    else runWithoutAsyncContext(this.#log, letter); // The caller may be the sender of another event.
  }

  readonly #log = ({ cell, event, reason }: DeadLetter): void => {
    this.network.log.warn(() => `Cell "${cell}" did not process "${event.topic}"`, reason);
  };

  #tell(listener: (letter: DeadLetter) => unknown, letter: DeadLetter): void {
    const { id, services, log } = this.network;
    const name = `onDeadLetter of "${id}"`;
    const telling = Effect.matchCause(runWork(() => listener(letter)), {
      onSuccess: (result) => warnIfUnrun(services, name, result),
      onFailure: (cause) => log.warn(() => `${name} failed`, Cause.squash(cause)),
    });
    fork(services, telling);
  }
}
