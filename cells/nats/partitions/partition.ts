import type { StreamState } from "@nats-io/jetstream";
import type * as Scope from "effect/Scope";
import { describe } from "../../../loop/internal.ts";
import { Alarm } from "../alarm.ts";
import type { Burial, DeadLetterStream } from "../dead_letter_stream.ts";
import { EventsMissing, NatsUnavailable } from "../errors.ts";
import { addressOf } from "../formats/names.ts";
import { RETRY, type Station } from "../station.ts";
import { isConflict, purgeBefore, readFrom, stateOf } from "../streams.ts";
import { Checkpoints } from "./checkpoints.ts";
import type { Ledger } from "./ledger.ts";
import type { PartitionSettings } from "./options.ts";
import { deliverOutbox } from "./outbox.ts";
import { Runner } from "./runner.ts";

/** What the partitions of one cell share. */
export interface Site {
  readonly station: Station;
  readonly settings: PartitionSettings;
  readonly deadLetters: DeadLetterStream;
  /** The cell's scope, in which each instance has its own. */
  readonly scope: Scope.Scope;
}

/** How often an idle owner looks at its log, in case a sender's bell was lost, and a stuck one tries again. */
const POLL = 1000;

/** One partition, while this process owns it. It reads the log, runs the events, saves, and delivers what they emitted. */
export class Partition {
  ended = false;
  readonly alarm: Alarm;
  readonly #log: string;
  #leaving = false;
  #saved = { position: 0, keys: 0, bytes: 0 };
  #last = 0;
  #buried = 0;
  #status: "loading" | "running" | "stuck" = "loading";
  #problem: string | undefined;

  constructor(readonly site: Site, readonly index: number, isOwner: () => Promise<boolean>, onEnd: () => void) {
    this.alarm = new Alarm(site.station.cell.network.timers);
    this.#log = addressOf("log", site.settings.token, index).stream;
    void this.#run(isOwner).then(() => {
      this.ended = true;
      onEnd();
    });
  }

  get leaving(): boolean {
    return this.#leaving || this.site.station.stopping;
  }

  /** Has it save what it has done, and end. */
  leave(): void {
    this.#leaving = true;
    this.alarm.ring();
  }

  /** Says that the log has grown to this entry. */
  ring(last: number): void {
    if (last > this.#last) this.#last = last;
    this.alarm.ring();
  }

  /** Waits, unless it is to leave. */
  pause(millis: number): Promise<void> {
    return this.alarm.sleepUnless(() => this.leaving, millis);
  }

  /** Gives up on an event. It is stored as a dead letter before any checkpoint passes it. */
  async bury(letter: Burial): Promise<void> {
    const { station, settings, deadLetters } = this.site;
    await deadLetters.add(letter);
    this.#buried++;
    station.warn(`has moved an event of "${settings.name}" to the dead letters`, letter.reason);
  }

  details(): Record<string, unknown> {
    return {
      partition: this.index,
      status: this.leaving ? "leaving" : this.#status,
      ...this.#saved,
      lag: Math.max(0, this.#last - this.#saved.position),
      buried: this.#buried,
      ...(this.#problem && { problem: this.#problem }),
    };
  }

  /** Every failure has the same cure: forget what is in memory, and begin again from what the broker has. */
  async #run(isOwner: () => Promise<boolean>): Promise<void> {
    const { station, settings } = this.site;
    while (!this.leaving) {
      try {
        if (!(await isOwner())) return;
        await this.#serve();
      } catch (error) {
        const passing = isConflict(error) || error instanceof NatsUnavailable;
        this.#status = passing ? "loading" : "stuck";
        this.#problem = passing ? undefined : describe(error);
        const what = isConflict(error) ? "was overtaken in" : "cannot go on with";
        station.warn(`${what} partition ${this.index} of "${settings.name}"`, error);
        await this.pause(passing ? RETRY : POLL);
      }
    }
  }

  async #serve(): Promise<void> {
    const { station: { broker }, settings } = this.site;
    const checkpoints = await Checkpoints.load(broker, addressOf("state", settings.token, this.index));
    const { ledger } = checkpoints;
    const commit = async (): Promise<void> => {
      await checkpoints.commit();
      this.#saved = { position: ledger.position, keys: ledger.keys, bytes: ledger.bytes };
    };
    // From this write on, every write of an earlier owner fails.
    await commit();
    const runner = new Runner(this, ledger);
    try {
      while (true) {
        const delivered = await deliverOutbox(this, ledger);
        const advanced = !this.leaving && await this.#advance(runner, ledger, commit);
        if (advanced || delivered) await commit();
        else if (this.leaving) return;
        else await this.alarm.sleep(POLL);
      }
    } finally {
      await runner.close();
    }
  }

  /** Runs the events that follow the ledger's position. It gives whether there were any. */
  async #advance(runner: Runner, ledger: Ledger, commit: () => Promise<void>): Promise<boolean> {
    const { broker } = this.site.station;
    const { position } = ledger;
    const log = await stateOf(broker, this.#log);
    this.#last = log.last_seq;
    await this.#trim(log, position);
    const entries = log.last_seq > position ? await readFrom(broker, this.#log, position + 1, log) : [];
    if (entries.length === 0 && log.last_seq !== position) {
      // A successor's trimming looks the same, and then this write fails first.
      await commit();
      throw new EventsMissing(this.#log, position);
    }
    const advanced = await runner.run(entries);
    this.#status = "running";
    this.#problem = undefined;
    return advanced;
  }

  /** Drops saved entries from the log once there are many. The last stays, so the stream never loses its count. */
  async #trim(log: StreamState, saved: number): Promise<void> {
    const { station, settings } = this.site;
    const isDue = log.bytes > settings.maxBytes / 8 || saved - log.first_seq >= 1024;
    if (isDue && log.first_seq < saved && saved <= log.last_seq) await purgeBefore(station.broker, this.#log, saved);
  }
}
