/**
 * Periodic work that several processes share. Each wakes at the next time, and the first to write that into the store
 * takes the turn. It is written before the turn begins, and taken back only if a stop cuts the turn off.
 */
import { Clock, Context, Effect } from "../effect.ts";
import { InvalidOption } from "../base/errors.ts";
import { logFailure } from "../base/failure_log.ts";
import type { Name } from "../base/options.ts";
import { type OpenTurns, type Store, storedName, type TurnRecord, type Turns, turnsOption } from "../base/store.ts";
import type { Incarnation } from "../lifecycle/incarnation.ts";
import { CORRECTION, type Recurrence, recurrenceOption, sleepUntil } from "./timetable.ts";

/** How long a turn keeps the others out unless it is renewed, and so how long a dead process can hold up the line. */
const HOLD = 30_000;
/** The pause after a failure of the store. */
const RETRY = 5000;

/** One turn of the work. It returns whether it has heeded a stop, and so may have left a part undone. */
export type Turn = Effect.Effect<boolean, unknown>;

/** The turns of one cron line or interval in a store. Its constructor throws `InvalidOption`. */
export class SharedTurns {
  readonly #name: string;
  readonly #times: Recurrence;
  readonly #open: OpenTurns;

  constructor(when: unknown, store: Store, options: { name?: Name; timeZone?: string; immediately?: boolean }) {
    this.#open = turnsOption(store);
    if (options.immediately) throw new InvalidOption("immediately", "left out when there is a `store`", true);
    this.#name = storedName(options.name);
    this.#times = recurrenceOption("when", when, options.timeZone);
  }

  /** Runs the loop's start with the store open, so that one that cannot be opened fails it, even with `recover`. */
  whileOpen<A, E, R>(start: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> {
    return this.#using(() => start);
  }

  /** Takes the turns that fall to this process, until it is told to stop. The loop is ready once the store is open. */
  take(turn: Turn, life: Incarnation): Effect.Effect<void, unknown> {
    return this.#using((turns) => Effect.gen(() => new Contender(this.#name, this.#times, turns, life).steps(turn)));
  }

  #using<A, E, R>(use: (turns: Turns) => Effect.Effect<A, E, R>): Effect.Effect<A, E, R> {
    const open = Effect.flatMap(Clock.currentTimeMillis, (now) => Effect.promise(() => this.#open(this.#name, now)));
    return Effect.acquireUseRelease(open, use, (turns) => Effect.promise(() => turns.close()));
  }
}

/** One run's part in a shared line. */
class Contender {
  readonly #id = crypto.randomUUID();
  readonly #clock: Clock.Clock;
  /** The record before the latest claim, to put back unless the turn is taken. */
  #before: TurnRecord = { upTo: 0 };
  #isTaken = false;
  /** Whether the record is known to go by this run's times. */
  #hasAdopted = false;

  constructor(
    private readonly name: string,
    private readonly times: Recurrence,
    private readonly turns: Turns,
    private readonly life: Incarnation,
  ) {
    this.#clock = Context.get(life.services, Clock.Clock);
  }

  *steps(turn: Turn): Effect.gen.Return<void, unknown> {
    this.life.ready();
    while (!this.life.stopping) {
      const record = yield* Effect.acquireUseRelease(
        this.#update("find out whose turn it is", (record) => this.#claim(record)),
        (record) => Effect.as(this.#holds(record) && !this.life.stopping ? this.#holding(turn) : Effect.void, record),
        (record) => this.#holds(record) ? this.#update("note the end of its turn", (it) => this.#end(it)) : Effect.void,
      );
      this.#hasAdopted ||= record !== undefined;
      if (this.#holds(record)) continue;
      yield* Effect.raceFirst(sleepUntil(this.#nextLook(record) - this.turns.clockOffset), this.life.whenStopping);
    }
  }

  get #now(): number {
    return Math.floor(this.#clock.currentTimeMillisUnsafe() + this.turns.clockOffset);
  }

  /** This run's first time after a record's last turn. An interval keeps the beat of the record's `due`. */
  #dueOf({ upTo, due }: TurnRecord): number {
    return this.times.next(upTo, due ?? upTo);
  }

  /** The record once all times up to now have had their turn. */
  #passed(record: TurnRecord): TurnRecord {
    const upTo = Math.max(record.upTo, this.#now);
    return { upTo, due: this.times.next(upTo, record.due ?? record.upTo) };
  }

  #holds(record: TurnRecord | undefined): boolean {
    return record?.holder?.id === this.#id;
  }

  #claim(found: TurnRecord): TurnRecord {
    const now = this.#now;
    const holder = { id: this.#id, until: now + HOLD };
    // A write has failed: the end of the last turn was not stored, or a claim was stored and not confirmed.
    if (this.#holds(found)) return this.#isTaken ? this.#end(found) : { ...this.#passed(found), holder };
    if (found.upTo - now > CORRECTION) return this.#passed({ upTo: now });
    const record = this.#hasAdopted ? found : this.#adopt(found);
    if (now < this.#dueOf(record) || now < (record.holder?.until ?? now)) return record;
    this.#before = { upTo: record.upTo, due: record.due };
    this.#isTaken = false;
    return { ...this.#passed(record), holder };
  }

  /** The times may have changed since the record was written. Past ones count only if the old times missed one too. */
  #adopt(record: TurnRecord): TurnRecord {
    const due = this.#dueOf(record);
    if (due === record.due) return record;
    const hasMissedNone = record.due !== undefined && this.#now < record.due;
    return hasMissedNone ? { ...record, ...this.#passed({ upTo: record.upTo }) } : { ...record, due };
  }

  /** Times that have passed during a turn are left out, as they are without a store. */
  #end(record: TurnRecord): TurnRecord {
    if (!this.#holds(record)) return record;
    return this.#isTaken ? this.#passed(record) : this.#before;
  }

  #holding(turn: Turn): Effect.Effect<unknown, unknown> {
    const renew = this.#update("keep the others out during its turn", (record) => {
      return this.#holds(record) ? { ...record, holder: { id: this.#id, until: this.#now + HOLD } } : record;
    });
    const renewals = Effect.forever(Effect.andThen(Effect.sleep(HOLD / 3), Effect.uninterruptible(renew)));
    return Effect.onExit(Effect.raceFirst(turn, renewals), (exit) =>
      Effect.sync(() => {
        const isCutOff = exit._tag === "Success" ? exit.value : this.life.stopping;
        this.#isTaken = !isCutOff;
      }));
  }

  #nextLook(record: TurnRecord | undefined): number {
    const now = this.#now;
    if (record === undefined) return now + RETRY;
    if (record.holder === undefined || record.holder.until <= now) return this.#dueOf(record);
    // The holder may be stopped, and leave the turn to this process. The longer it has run, the rarer the looks.
    const pause = Math.min(Math.max(now - record.upTo, 250), HOLD / 3);
    return Math.min(now + pause, record.holder.until);
  }

  /** A failure of the store is logged and gives `undefined`. It does not end the loop. */
  #update(aim: string, change: (record: TurnRecord) => TurnRecord): Effect.Effect<TurnRecord | undefined> {
    return Effect.promise(() =>
      this.turns.update(change).catch((error) => {
        logFailure(this.life.services, "Warn", `"${this.name}" could not ${aim}, and will try again`, error);
        return undefined;
      })
    );
  }
}
