import { Cause, type Clock, type Context, Effect } from "../../loop/effect.ts";
import {
  type FailureLog,
  fork,
  RingBuffer,
  runWithoutAsyncContext,
  runWork,
  warnIfUnrun,
} from "../../loop/internal.ts";
import type { DeadLetter, ListedDeadLetter } from "../api/dead_letter.ts";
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

/** What is known of a dead letter beside its event and its reason. */
export interface LetterDetails {
  readonly attempts?: number | undefined;
  /** It gets no line of its own in the log. */
  readonly isQuiet?: boolean;
  /** It is only reported here, and cannot be sent again from this list: a store has it, or it reached no cell. */
  readonly isForeign?: boolean;
  /** It is called when the listener has ended, or the log has the letter. */
  readonly onTold?: () => void;
}

interface Entry {
  readonly letter: DeadLetter;
  readonly serial: number;
  readonly isForeign: boolean;
}

/** An environment's dead letters: the count of all, and the newest. */
export class DeadLetters {
  count = 0;
  #newest = new RingBuffer<Entry>();

  constructor(
    readonly network: ReportingNetwork,
    readonly keep: number,
    readonly listener: ((letter: DeadLetter) => unknown) | undefined,
  ) {}

  /** The letters that are kept, oldest first. */
  get newest(): DeadLetter[] {
    return this.#newest.toArray().map(({ letter }) => letter);
  }

  add(cell: string, event: CellEvent, reason: unknown, details?: LetterDetails): void {
    const { listener, network } = this;
    const time = network.clock.currentTimeMillisUnsafe();
    const attempts = details?.attempts;
    const letter = Object.freeze({ cell, event, reason, time, ...(attempts !== undefined && { attempts }) });
    this.count++;
    this.#newest.push({ letter, serial: this.count, isForeign: details?.isForeign === true });
    if (this.#newest.size > this.keep) this.#newest.shift();
    if (listener) return network.dispatcher.defer(() => this.#tell(listener, letter, details?.onTold));
    // The caller may be the sender of another event.
    if (!details?.isQuiet) runWithoutAsyncContext(this.#log, letter);
    if (details?.onTold) network.dispatcher.defer(details.onTold);
  }

  /** Returns at most `limit` of a cell's letters after a serial. */
  list(cell: string, after: number, limit: number): ListedDeadLetter[] {
    const entries = this.#newest.toArray().filter((it) =>
      it.letter.cell === cell && !it.isForeign && it.serial > after
    );
    return entries.slice(0, limit).map(({ letter, serial }) => ({ ...letter, serial }));
  }

  /** How many letters `list` has for each cell. */
  countsByCell(): Map<string, number> {
    const counts = new Map<string, number>();
    for (const { letter: { cell }, isForeign } of this.#newest.toArray()) {
      if (!isForeign) counts.set(cell, (counts.get(cell) ?? 0) + 1);
    }
    return counts;
  }

  /** Removes the oldest `limit` of a cell's letters, among the events with these ids if given, and returns them. */
  take(cell: string, ids: ReadonlyArray<string> | undefined, limit: number): DeadLetter[] {
    const taken: DeadLetter[] = [];
    this.#remove(cell, ids, ({ letter, isForeign }) => {
      if (isForeign || taken.length >= limit) return false;
      taken.push(letter);
      return true;
    });
    return taken;
  }

  /** Removes those of a cell's letters whose events meet a condition, also the foreign ones. */
  forget(cell: string, picks: (event: CellEvent) => boolean): void {
    this.#remove(cell, undefined, ({ letter }) => picks(letter.event));
  }

  /** Removes the reports of letters that have left a cell's store. */
  forgetForeign(cell: string, ids: ReadonlyArray<string> | undefined, limit: number): void {
    let left = limit;
    this.#remove(cell, ids, ({ isForeign }) => isForeign && left-- > 0);
  }

  #remove(cell: string, ids: ReadonlyArray<string> | undefined, picks: (entry: Entry) => boolean): void {
    const wanted = ids && new Set(ids);
    const kept = new RingBuffer<Entry>();
    for (const entry of this.#newest.toArray()) {
      const { letter } = entry;
      const matches = letter.cell === cell && (wanted === undefined || wanted.has(letter.event.id));
      if (!matches || !picks(entry)) kept.push(entry);
    }
    this.#newest = kept;
  }

  readonly #log = ({ cell, event, reason, attempts = 1 }: DeadLetter): void => {
    const tries = attempts > 1 ? ` in ${attempts} attempts` : "";
    this.network.log.warn(() => `Cell "${cell}" did not process "${event.topic}"${tries}`, reason);
  };

  #tell(listener: (letter: DeadLetter) => unknown, letter: DeadLetter, onTold: (() => void) | undefined): void {
    const { id, services, log } = this.network;
    const name = `onDeadLetter of "${id}"`;
    const telling = Effect.matchCause(runWork(() => listener(letter)), {
      onSuccess: (result) => warnIfUnrun(services, name, result),
      onFailure: (cause) => log.warn(() => `${name} failed`, Cause.squash(cause)),
    });
    fork(services, telling).addObserver(() => onTold?.());
  }
}
