// An event that a worker has claimed, and what has come of it, as plain data.
import type { ClaimedEvent, Mail, NewEvent, Parent, Setback } from "../../store/internal.ts";
import type { Acknowledger, Envelope } from "../api/event.ts";
import type { RunningCell } from "../kernel/cell.ts";
import type { Subscription } from "../kernel/subscriptions.ts";
import { Task } from "../work/lanes.ts";
import type { EventData } from "./formats.ts";
import type { Answer, Asker } from "./replies.ts";
import { FreshRow } from "./rows.ts";
import type { Slot, StateChange } from "./slot.ts";

/** What a durable cell runs. Without a `row`, it only starts the cell's one instance. */
export class StoredTask extends Task<StoredTask> {
  /** It is set once its state is in memory. */
  slot: Slot | undefined;
  /** Its row as decoded, if that had to be done before its attempt. */
  read: EventData | undefined;
  /** Whether it has just come through this process's schemas. */
  readonly isFresh: boolean;
  /** Whether those have refused it. */
  isInvalid = false;
  /** Whether it is a request without a row whose key has been cancelled. */
  isCancelled = false;
  /** If it is the turn of a series, the id of that turn and when the next is due after a time. */
  turn: { readonly id: string; next(now: number): number } | undefined;
  /** When it was claimed, on the monotonic clock. */
  since = 0;
  /** If it is a run that has begun, how many entries of its history it knows to be stored. */
  entries: number | undefined;

  /** With a `request`, nothing preceded it, and its row was never stored. So its answer takes one sync and not two. */
  constructor(public row: ClaimedEvent | undefined, readonly request?: Acknowledger) {
    super(row?.key ?? undefined);
    this.priority = row?.priority ?? 0;
    this.isFresh = row instanceof FreshRow;
  }

  get isStored(): boolean {
    return this.row !== undefined && this.request === undefined;
  }
}

/** One emitted event, for one cell. */
export interface Emit extends Pick<NewEvent, "key" | "data" | "size"> {
  /** Set on the event of a workflow's `call`. */
  readonly child?: Pick<NewEvent, "id" | "parent" | "priority" | "due">;
  /** The encoded id of its cell. */
  readonly to: string;
  /** Whether that cell is in the same store, and so takes it in the emitter's commit. */
  readonly isNeighbour: boolean;
  /** The worker that has worked out its key. */
  readonly keyedBy: number | undefined;
  /** They are missing for a cell that runs elsewhere. */
  readonly cell: RunningCell | undefined;
  readonly link: Subscription | undefined;
}

/** An event to schedule, or without `data`, a name to cancel. */
export interface TimerChange extends Omit<NewEvent, "data"> {
  readonly data: string | undefined;
}

/** How a task has ended here. A `released` one goes back to the store as it was. With `next`, it is a series' turn. */
export type Ending =
  | {
    readonly state: "done";
    readonly event: Envelope | undefined;
    readonly asker: Asker | undefined;
    readonly next?: number | undefined;
    /** What its row is to keep, if it has an id. */
    readonly result?: string | undefined;
    readonly data?: string | undefined;
    readonly error?: string | undefined;
  }
  | { readonly state: "released" }
  | Omit<Setback, "serial"> & { readonly state: "retrying" | "deferred" | "suspended" }
  | Omit<Setback, "serial"> & {
    readonly state: "dead";
    readonly event: Envelope;
    readonly asker: Asker | undefined;
    readonly reason: unknown;
    readonly next?: number | undefined;
  };

/** All that one attempt has caused. It is committed whole, or not at all. */
export class Outcome {
  /** For each call of `emit` or `send`, one entry for each recipient. */
  emits: Emit[][] | undefined;
  timers: TimerChange[] | undefined;
  answers: Answer[] | undefined;
  state: StateChange | undefined;
  /** What tells a run that its child has ended. */
  mail: (Mail & { readonly to: Parent }) | undefined;
  /** What it adds to the history of its run, and who is to hear when that is stored. */
  entry: { readonly part: number; readonly data: string; onStored(): void } | undefined;
  /** The bytes that it adds to a commit. */
  size = 0;

  /** What a behavior does between events has no task, and a step of a run no ending. */
  constructor(readonly task?: StoredTask, public ending?: Ending) {}

  /** Lets go of its data. A cached instance may keep a context, and with it that attempt's outcome. */
  clear(): void {
    this.ending =
      this.emits =
      this.timers =
      this.answers =
      this.state =
      this.mail =
      this.entry =
        undefined;
  }
}

/** Returns what tells a named timer from all others of its cell. */
export function timerId({ key, name }: Pick<NewEvent, "key"> & { readonly name?: string | null | undefined }): string {
  return `${key ?? ""}\0${name}`;
}
