import type { StreamState } from "@nats-io/jetstream";
import type * as Scope from "effect/Scope";
import { describe } from "../../../loop/internal.ts";
import { WakeableSleep } from "../binding/wakeable_sleep.ts";
import type { DeadLetterInput, DeadLetterStream } from "../broker/dead_letter_stream.ts";
import { EventsMissing, NatsUnavailable } from "../errors.ts";
import { addressOf } from "../formats/names.ts";
import { type BrokerBinding, RETRY } from "../binding/broker_binding.ts";
import { isConflict, purgeBefore, readFrom, stateOf } from "../broker/stream.ts";
import { Checkpoints } from "./checkpoints.ts";
import type { PartitionState } from "./partition_state.ts";
import type { PartitionSettings } from "./options.ts";
import { deliverOutbox } from "./outbox.ts";
import { Runner } from "./runner.ts";

/** What the partitions of one cell share. */
export interface PartitionContext {
  readonly binding: BrokerBinding;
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
  readonly sleeper: WakeableSleep;
  readonly #log: string;
  #leaving = false;
  #saved = { position: 0, keys: 0, bytes: 0 };
  #last = 0;
  #buried = 0;
  #status: "loading" | "running" | "stuck" = "loading";
  #problem: string | undefined;

  constructor(
    readonly context: PartitionContext,
    readonly index: number,
    isOwner: () => Promise<boolean>,
    onEnd: () => void,
  ) {
    this.sleeper = new WakeableSleep(context.binding.cell.network.timers);
    this.#log = addressOf("log", context.settings.token, index).stream;
    void this.#run(isOwner).then(() => {
      this.ended = true;
      onEnd();
    });
  }

  get leaving(): boolean {
    return this.#leaving || this.context.binding.stopping;
  }

  /** Has it save what it has done, and end. */
  leave(): void {
    this.#leaving = true;
    this.sleeper.wake();
  }

  /** Says that the log has grown to this entry. */
  wake(last: number): void {
    if (last > this.#last) this.#last = last;
    this.sleeper.wake();
  }

  /** Waits, unless it is to leave. */
  pause(millis: number): Promise<void> {
    return this.sleeper.sleepUnless(() => this.leaving, millis);
  }

  /** Gives up on an event. It is stored as a dead letter before any checkpoint passes it. */
  async storeDeadLetter(letter: DeadLetterInput): Promise<void> {
    const { binding, settings, deadLetters } = this.context;
    await deadLetters.add(letter);
    this.#buried++;
    binding.warn(`has moved an event of "${settings.name}" to the dead letters`, letter.reason);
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
    const { binding, settings } = this.context;
    while (!this.leaving) {
      try {
        if (!(await isOwner())) return;
        await this.#serve();
      } catch (error) {
        const passing = isConflict(error) || error instanceof NatsUnavailable;
        this.#status = passing ? "loading" : "stuck";
        this.#problem = passing ? undefined : describe(error);
        const what = isConflict(error) ? "was overtaken in" : "cannot go on with";
        binding.warn(`${what} partition ${this.index} of "${settings.name}"`, error);
        await this.pause(passing ? RETRY : POLL);
      }
    }
  }

  async #serve(): Promise<void> {
    const { binding: { broker }, settings } = this.context;
    const checkpoints = await Checkpoints.load(broker, addressOf("state", settings.token, this.index));
    const { state } = checkpoints;
    const commit = async (): Promise<void> => {
      await checkpoints.commit();
      this.#saved = { position: state.position, keys: state.keys, bytes: state.bytes };
    };
    // From this write on, every write of an earlier owner fails.
    await commit();
    const runner = new Runner(this, state);
    try {
      while (true) {
        const delivered = await deliverOutbox(this, state);
        const advanced = !this.leaving && await this.#advance(runner, state, commit);
        if (advanced || delivered) await commit();
        else if (this.leaving) return;
        else await this.sleeper.sleep(POLL);
      }
    } finally {
      await runner.close();
    }
  }

  /** Runs the events that follow the state's position. It gives whether there were any. */
  async #advance(runner: Runner, state: PartitionState, commit: () => Promise<void>): Promise<boolean> {
    const { broker } = this.context.binding;
    const { position } = state;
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
    const { binding, settings } = this.context;
    const isDue = log.bytes > settings.maxBytes / 8 || saved - log.first_seq >= 1024;
    if (isDue && log.first_seq < saved && saved <= log.last_seq) await purgeBefore(binding.broker, this.#log, saved);
  }
}
