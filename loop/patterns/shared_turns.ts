/**
 * A cron line that several processes share. Each wakes at the line's next time, and the first to write that into the
 * store takes the turn. It is written before the turn begins, so no time is ever taken twice.
 */
import * as Clock from "effect/Clock";
import * as Context from "effect/Context";
import * as Cron from "effect/Cron";
import * as Effect from "effect/Effect";
import { InvalidOption } from "../base/errors.ts";
import { logFailure } from "../base/failure_log.ts";
import type { Name } from "../base/options.ts";
import { type OpenTurns, type Store, storedName, type TurnRecord, type Turns, turnsOption } from "../base/store.ts";
import type { Incarnation } from "../lifecycle/incarnation.ts";
import { CORRECTION, LOOK_EVERY, parseCron } from "./timetable.ts";

/** How long a turn keeps the others out unless it is renewed, and so how long a dead process can hold up the line. */
const HOLD = 30_000;
/** The pause after a failure of the store. */
const RETRY = 5000;

/** The turns of one cron line in a store. Its constructor throws `InvalidOption`. */
export class SharedTurns {
  readonly #name: string;
  readonly #cron: Cron.Cron;
  readonly #open: OpenTurns;

  constructor(when: unknown, store: Store, options: { name?: Name; timeZone?: string; immediately?: boolean }) {
    this.#open = turnsOption(store);
    if (typeof when !== "string") {
      throw new InvalidOption("when", 'a cron line such as "*/5 * * * *" when there is a `store`', when);
    }
    if (options.immediately) throw new InvalidOption("immediately", "left out when there is a `store`", true);
    this.#name = storedName(options.name);
    this.#cron = parseCron(when, options.timeZone).cron;
  }

  /** Runs the loop's start with the store open, so that one that cannot be opened fails it, even with `recover`. */
  whileOpen<A, E, R>(start: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> {
    return this.#using(() => start);
  }

  /** Takes the turns that fall to this process, until it is told to stop. The loop is ready once the store is open. */
  take(turn: Effect.Effect<void, unknown>, life: Incarnation): Effect.Effect<void, unknown> {
    return this.#using((turns) => Effect.gen(() => new Contender(this.#name, this.#cron, turns, life).steps(turn)));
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
  /** The record's `upTo` before the latest claim, to put back if the turn does not begin. */
  #before = 0;
  #hasBegun = false;

  constructor(
    private readonly name: string,
    private readonly cron: Cron.Cron,
    private readonly turns: Turns,
    private readonly life: Incarnation,
  ) {
    this.#clock = Context.get(life.services, Clock.Clock);
  }

  *steps(turn: Effect.Effect<void, unknown>): Effect.gen.Return<void, unknown> {
    this.life.ready();
    while (!this.life.stopping) {
      const record = yield* Effect.acquireUseRelease(
        this.#update("find out whose turn it is", (record) => this.#claim(record)),
        (record) => Effect.as(this.#holds(record) && !this.life.stopping ? this.#holding(turn) : Effect.void, record),
        (record) => this.#holds(record) ? this.#update("note the end of its turn", (it) => this.#end(it)) : Effect.void,
      );
      if (!this.#holds(record)) {
        yield* Effect.raceFirst(this.#sleepUntil(this.#nextLook(record)), this.life.whenStopping);
      }
    }
  }

  get #now(): number {
    return Math.floor(this.#clock.currentTimeMillisUnsafe());
  }

  #nextAfter(time: number): number {
    return Cron.next(this.cron, time).getTime();
  }

  #holds(record: TurnRecord | undefined): boolean {
    return record?.holder?.id === this.#id;
  }

  #claim(record: TurnRecord): TurnRecord {
    const now = this.#now;
    const holder = { id: this.#id, until: now + HOLD };
    // A write has failed: the end of the last turn was not stored, or a claim was stored and not confirmed.
    if (this.#holds(record)) return this.#hasBegun ? this.#end(record) : { upTo: now, holder };
    if (record.upTo - now > CORRECTION) return { upTo: now };
    if (now < this.#nextAfter(record.upTo) || now < (record.holder?.until ?? now)) return record;
    this.#before = record.upTo;
    this.#hasBegun = false;
    return { upTo: now, holder };
  }

  /** Times that have passed during a turn are left out, as they are without a store. */
  #end(record: TurnRecord): TurnRecord {
    if (!this.#holds(record)) return record;
    return { upTo: this.#hasBegun ? Math.max(record.upTo, this.#now) : this.#before };
  }

  #holding(turn: Effect.Effect<void, unknown>): Effect.Effect<void, unknown> {
    this.#hasBegun = true;
    const renew = this.#update("keep the others out during its turn", (record) => {
      return this.#holds(record) ? { ...record, holder: { id: this.#id, until: this.#now + HOLD } } : record;
    });
    const renewals = Effect.forever(Effect.andThen(Effect.sleep(HOLD / 3), Effect.uninterruptible(renew)));
    return Effect.raceFirst(turn, renewals);
  }

  #nextLook(record: TurnRecord | undefined): number {
    const now = this.#now;
    if (record === undefined) return now + RETRY;
    const due = this.#nextAfter(record.upTo);
    return due > now ? due : Math.min(record.holder?.until ?? now, this.#nextAfter(now));
  }

  /** It also ends when the clock has been set back, since the next time may be another then. */
  #sleepUntil(time: number): Effect.Effect<void> {
    return Effect.suspend(() => {
      const before = this.#now;
      if (before >= time) return Effect.void;
      const sleep = Effect.sleep(Math.min(time - before, LOOK_EVERY));
      return Effect.flatMap(sleep, () => this.#now < before ? Effect.void : this.#sleepUntil(time));
    });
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
