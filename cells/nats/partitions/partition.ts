// Owns one partition while this process holds its lease. It alone commits the partition's state, and after any failure
// it drops that state and loads the last checkpoint, so what is in memory is never ahead of a failed write. `Sharing`
// starts it and tells it to leave.
import { describe } from "../../../loop/internal.ts";
import { giveUp } from "../../internal.ts";
import { RETRY } from "../binding/broker_binding.ts";
import { WakeableSleep } from "../binding/wakeable_sleep.ts";
import { isConflict, isDenied } from "../broker/api_calls.ts";
import type { DeadLetterInput } from "../broker/dead_letter_stream.ts";
import { NatsUnavailable } from "../errors.ts";
import { Checkpoints } from "./checkpoints.ts";
import type { OwnedPartition, PartitionContext } from "./context.ts";
import { LogReader } from "./log_reader.ts";
import { deliverOutbox } from "./outbox.ts";
import { Runner } from "./runner.ts";

/** How often an idle owner looks at its log, in case a sender's bell was lost, and a stuck one tries again. */
const POLL = 1000;

/** One partition, while this process owns it. It reads the log, runs the events, saves, and delivers what they emitted. */
export class Partition implements OwnedPartition {
  readonly sleeper: WakeableSleep;
  #ended = false;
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
    void this.#run(isOwner).then(() => {
      this.#ended = true;
      context.binding.recovered(this);
      onEnd();
    });
  }

  get ended(): boolean {
    return this.#ended;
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
  logHasGrown(last: number): void {
    if (last > this.#last) this.#last = last;
    this.sleeper.wake();
  }

  pause(millis: number): Promise<void> {
    return this.sleeper.sleepUnless(() => this.leaving, millis);
  }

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
        const partition = `partition ${this.index} of "${settings.name}"`;
        if (isConflict(error)) binding.warn(`was overtaken in ${partition}`, error);
        else binding.failing(this, `cannot go on with ${partition}`, error);
        await this.pause(passing ? RETRY : POLL);
      }
    }
  }

  async #serve(): Promise<void> {
    const streams = this.context.streams[this.index];
    const checkpoints = await Checkpoints.load(streams.checkpoints);
    if (checkpoints.isEmpty) await streams.checkCanBeginEmpty();
    const { state } = checkpoints;
    const commit = async (): Promise<void> => {
      await checkpoints.commit();
      this.#saved = { position: state.position, keys: state.keys, bytes: state.bytes };
    };
    // From this write on, every write of an earlier owner fails.
    await commit().catch((error) => {
      if (isDenied(error) && !this.context.streams.some((it) => it.wasWrittenHere)) this.#endCell(error);
      throw error;
    });
    streams.markWritten();
    const reader = new LogReader(this.context, streams.log, state, commit);
    const runner = new Runner(this, state);
    try {
      while (true) {
        const delivered = await deliverOutbox(this, state);
        const advanced = !this.leaving && await this.#advance(reader, runner);
        if (advanced || delivered) await commit();
        else if (this.leaving) return;
        else await this.sleeper.sleep(POLL);
      }
    } finally {
      await runner.close();
    }
  }

  /** A process that has never been allowed to save would only keep its share of the partitions from the others. */
  #endCell(cause: unknown): void {
    const { cell, broker, stopping } = this.context.binding;
    if (stopping) return;
    giveUp(cell, new NatsUnavailable(broker.name, cause));
    cell.dispatcher.runQueued();
  }

  /** Runs the events that follow the state's position. It returns whether there were any. */
  async #advance(reader: LogReader, runner: Runner): Promise<boolean> {
    const entries = await reader.next().finally(() => {
      this.#last = reader.last;
    });
    const advanced = await runner.run(entries);
    this.#status = "running";
    this.#problem = undefined;
    this.context.binding.recovered(this);
    return advanced;
  }
}
