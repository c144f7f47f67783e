import type { Grant, Lease, StoredEvent } from "../../store/internal.ts";

/** One of a cell's queues, for as long as this process owns it under one epoch. */
export class Shard implements Lease {
  readonly queue: number;
  readonly epoch: number;
  /** A `leaving` shard starts nothing, and is released once its running attempts are committed. */
  state: "active" | "leaving" | "lost" = "active";
  /** Every event up to this `seq` has been loaded, or was passed over for its key's sake. */
  cursor = 0;
  /** No stored event has a higher `seq`. */
  lastSeq: number;
  /** How many of its events are parked. */
  parked: number;
  /** The events after `freshFrom`, which the latest commits have added, so that they need not be read back. */
  fresh: StoredEvent[] = [];
  freshFrom = 0;
  /** Whether its last owner died, and how many of the next events are to be noted before they start. */
  readonly wasAbandoned: boolean;
  notesLeft = 0;
  #seq: number;

  constructor(grant: Grant) {
    this.queue = grant.queue;
    this.epoch = grant.epoch;
    this.lastSeq = grant.lastSeq;
    this.parked = grant.parked;
    this.wasAbandoned = grant.abandoned;
    this.#seq = grant.lastSeq;
  }

  /** Whether each of its stored events is in memory, or behind one of its key that is. */
  get isCaughtUp(): boolean {
    return this.state === "active" && this.cursor === this.lastSeq && this.parked === 0;
  }

  nextSeq(): number {
    this.#seq++;
    return this.#seq;
  }

  /** Takes note of an event that a commit has added. */
  append(event: StoredEvent): void {
    if (this.fresh.length === 0) this.freshFrom = this.lastSeq;
    this.fresh.push(event);
    this.lastSeq = event.seq;
  }
}
