import type { StoredEvent } from "../../store/internal.ts";
import type { Acknowledger } from "../api/event.ts";
import { Task } from "../work/lanes.ts";
import type { NewEvent } from "./batch.ts";
import type { Slot } from "./outcome.ts";
import type { Shard } from "./shard.ts";

/** An event that was sent to a cell and is not stored yet. */
export interface Arrival extends NewEvent {
  readonly acknowledger: Acknowledger | undefined;
  /** The encoded id that it claims, if its sender gave it one. */
  readonly claim: string | undefined;
  /** When it is due on the wall clock, or zero. */
  readonly due: number;
  /** When it came, on the wall clock. */
  readonly time: number;
  /** Whether its sender has been told of a failure, while it may yet be stored. */
  isRefused: boolean;
}

/**
 * What a durable cell runs. It is a stored event, with its `row`. Or it is a request that nothing precedes, which runs
 * straight from its `arrival`, so that its answer takes one commit and not two. With neither, it only starts the
 * cell's one instance.
 */
export class StoredTask extends Task<StoredTask> {
  row: StoredEvent | undefined;
  arrival: Arrival | undefined;
  /** Whether a commit has cancelled it since it was loaded. */
  isCancelled = false;
  /** How it stands with the guard against events that kill the process. */
  note: "none" | "due" | "wanted" | "suspect" | "made" = "none";

  /** `key` is encoded. Only a start can have no shard. */
  constructor(key: string | undefined, readonly shard: Shard | undefined, readonly slot: Slot) {
    super(key);
  }

  get event(): NewEvent | undefined {
    return this.row ?? this.arrival;
  }
}
