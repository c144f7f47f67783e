import type { StoredMsg, StreamState } from "@nats-io/jetstream";
import type { Stream } from "../broker/stream.ts";
import { CannotDecode, EventsMissing } from "../errors.ts";
import { decodeEntry, type LogEntry } from "../formats/log_entry.ts";
import type { PartitionContext } from "./context.ts";
import type { PartitionState } from "./partition_state.ts";

/** Reads a partition's log onward from its state's position, trims it, and notices when it is not the log that it was. */
export class LogReader {
  /** The log's last entry, at the last look. */
  last = 0;
  /** The log's time of making and the count of outages, when it was last seen to hold the entry at the position. */
  #checked: string | undefined;

  /** `commit` saves the state. It fails for an owner that has been overtaken, whose view of the log means nothing. */
  constructor(
    readonly context: PartitionContext,
    readonly log: Stream,
    readonly state: PartitionState,
    readonly commit: () => Promise<void>,
  ) {}

  /**
   * Returns the next entries, if there are any. The state must be saved up to its position.
   *
   * @throws `EventsMissing`
   */
  async next(): Promise<StoredMsg[]> {
    const { log, state, context: { binding } } = this;
    const { outages } = binding.broker;
    const { created, state: held } = await log.refresh();
    const identity = `${created} ${outages}`;
    this.last = held.last_seq;
    if (held.last_seq < state.position || (identity !== this.#checked && !(await this.#holdsPosition()))) {
      await this.#rewind(held);
    }
    this.#checked = identity;
    await this.#trim(held);
    const { position } = state;
    if (held.last_seq === position) return [];
    const entries = await log.read(position + 1, held);
    if (entries[0]?.seq === position + 1) return entries;
    if (!this.#isHole(held, entries[0])) {
      // A successor's trimming looks the same, and then this write fails first.
      await this.commit();
      throw new EventsMissing(log.name, position);
    }
    if (entries.length > 0) {
      const why = new Error("This server leaves such a gap where an account's limit has refused an entry");
      binding.warn(`goes from entry ${position} of "${log.name}" to entry ${entries[0].seq}`, why);
    }
    return entries;
  }

  /** Whether the entry at the position is one that the state has dealt with. One that is gone or unreadable proves nothing. */
  async #holdsPosition(): Promise<boolean> {
    const { state } = this;
    const entry = state.position > 0 ? entryOf(await this.log.at(state.position)) : undefined;
    return entry === undefined || state.hasSeen(entry.sender, entry.serial);
  }

  /** Reads the log again from its start. That is always safe, since the senders' serials tell what has been run. */
  async #rewind(held: StreamState): Promise<void> {
    const { log, state } = this;
    const why = new Error(`It was made anew or has lost its end. What it held after entry ${state.position} is lost`);
    state.moveTo(Math.max(0, held.first_seq - 1));
    await this.commit();
    this.context.binding.warn(`reads "${log.name}" from its start`, why);
  }

  /** Whether the numbers between the position and `next` may be ones that never held a confirmed entry. */
  #isHole(held: StreamState, next: StoredMsg | undefined): boolean {
    const { state } = this;
    if (!this.context.binding.broker.faults.leavesHoles) return false;
    const entry = entryOf(next);
    if (state.position === 0) return entry?.serial === 1;
    // A purge takes the entry at the position too, and a lost entry shows in its sender's serials.
    const isKept = held.messages > 0 && held.first_seq <= state.position;
    return isKept && (entry === undefined || !state.skips(entry.sender, entry.serial));
  }

  /** Drops saved entries once there are many. The last stays, so that the log can be told from another. */
  async #trim(held: StreamState): Promise<void> {
    const { position } = this.state;
    const isDue = held.bytes > this.log.maxBytes / 8 || position - held.first_seq >= 1024;
    if (isDue && held.first_seq < position) await this.log.removeBefore(position);
  }
}

function entryOf(message: StoredMsg | null | undefined): LogEntry | undefined {
  try {
    return message ? decodeEntry(message.data) : undefined;
  } catch (error) {
    if (!(error instanceof CannotDecode)) throw error;
  }
}
