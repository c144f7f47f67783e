// What a durable cell has done and not committed yet, as plain data.
import type { DeadRow } from "../../store/internal.ts";
import type { Envelope } from "../api/event.ts";
import type { RunningCell } from "../kernel/cell.ts";
import type { Subscription } from "../kernel/subscriptions.ts";
import type { Batch, NewEvent } from "./batch.ts";
import type { Instance } from "./instance.ts";
import type { Answer, Asker } from "./replies.ts";
import type { Shard } from "./shard.ts";
import type { StoredTask } from "./stored_task.ts";

/** A cell of the same store, which takes an emitted event in the emitter's own commit. */
export interface Neighbour {
  /** Returns the encoded key of an event. It throws. */
  keyOf(event: Envelope): string | null;
  /** Whether it can be written to. After a restart, an emitter may be quicker to start than its subscriber. */
  readonly isJoined: boolean;
  whenJoined(): Promise<unknown>;
  writeEmitted(batch: Batch, event: NewEvent): void;
  /** Writes the dead letter of an event whose key cannot be read. */
  writeDead(batch: Batch, event: NewEvent, reason: unknown): void;
}

/** One cell that an emitted event goes to. */
export interface Recipient {
  readonly cell: RunningCell;
  readonly link: Subscription | undefined;
  /** Set for a cell of the same store, with the event's key there or the reason why it has none. */
  readonly neighbour: Neighbour | undefined;
  readonly key: string | null | { readonly error: unknown };
}

export interface Emit {
  readonly data: string;
  readonly size: number;
  readonly recipients: ReadonlyArray<Recipient>;
}

/** An event to schedule, or without one, a name to cancel. */
export interface TimerChange {
  readonly queue: number;
  readonly key: string | null;
  readonly name: string | null;
  readonly event?: { readonly data: string; readonly size: number; readonly due: number };
}

/** How an attempt has ended its task. */
export type Ending =
  | { readonly kind: "done"; readonly event: Envelope | undefined } & Ended
  | {
    readonly kind: "retry";
    readonly seq: number;
    readonly failures: number;
    readonly due: number;
    readonly isParked: boolean;
  }
  | { readonly kind: "dead"; readonly event: Envelope; readonly reason: unknown; readonly row: NewDeadRow } & Ended;

type NewDeadRow = Omit<DeadRow, "queue">;

/** Who hears of an event's end: the caller of a request, and the row of an encoded id. */
interface Ended {
  readonly asker: Asker | undefined;
  readonly claim: string | undefined;
}

/** All that one attempt has caused. It is committed whole, or not at all. */
export class Outcome {
  ending: Ending | undefined;
  emits: Emit[] | undefined;
  timers: TimerChange[] | undefined;
  answers: Answer[] | undefined;
  /** The state after this attempt. Only the last outcome before a `save` has one, and only if it has changed. */
  state: { readonly data: string | undefined } | undefined;
  /** The bytes in its emits and timers. */
  size = 0;

  /** What a behavior does between events has no task. */
  constructor(readonly task: StoredTask | undefined) {}

  /** Lets go of its data. A cached instance may keep a context, and with it that attempt's outcome. */
  clear(): void {
    this.ending = undefined;
    this.emits = undefined;
    this.timers = undefined;
    this.answers = undefined;
    this.state = undefined;
  }
}

/** The state of one key, or the one that all events share, while it is in the cache. */
export class Slot {
  /** It is made by the first attempt that needs it. */
  instance: Instance | undefined;
  /** How many tasks and outcomes need it. It is not evicted until there are none. */
  pins = 0;
  /** The outcomes whose changes to the state have not been saved yet. */
  unsaved: Outcome[] = [];
  /** For how many more events the state is saved after each, to find the one that makes it unfit to store. */
  savesLeft = 0;
  usedAt = 0;
  /** How many tasks it has had. */
  uses = 0;
  previous: Slot | undefined;
  next: Slot | undefined;

  /** `saved` is the encoded state as of the last `save`. A stateless behavior's slot has no shard. */
  constructor(readonly key: string, readonly shard: Shard | undefined, public saved: string | undefined) {}
}
