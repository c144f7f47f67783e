import { describe } from "../../loop/internal.ts";
import type { Status } from "../../loop/mod.ts";
import { type RunningCell, State } from "../kernel/cell.ts";
import type { Network } from "../kernel/network.ts";

/** Counts of events since the first start. `accepted` is always the sum of the other three. */
export interface EventCounts {
  /** Taken into a mailbox, or dropped at its door. */
  readonly accepted: number;
  /** Handled to the end. */
  readonly processed: number;
  /** Failed, dropped, or left over at a stop. */
  readonly deadLetters: number;
  /** In a mailbox, or being handled. */
  readonly pending: number;
}

/** One subscription, as plain data. */
export interface SubscriptionSnapshot {
  /** The subscriber's id. */
  readonly id: string;
  /** The topics that it is limited to, if it is. */
  readonly topics?: ReadonlyArray<string>;
  /** How many events have gone along it. */
  readonly delivered: number;
}

/** One cell, as plain data. */
export interface CellSnapshot extends EventCounts {
  /** Its id. */
  readonly id: string;
  /** What it is doing. A `blocked` cell waits for room in a full mailbox, and a `paused` one for its schedule. */
  readonly status: "starting" | "idle" | "working" | "blocked" | "paused" | "stopping" | "stopped";
  /** How many events are in its mailbox. */
  readonly depth: number;
  /** How many its mailbox holds. */
  readonly capacity: number;
  /** How many events it has emitted or sent. */
  readonly emitted: number;
  /** How often its behavior has failed. */
  readonly failures: number;
  /** Its subscribers. */
  readonly subscribers: ReadonlyArray<SubscriptionSnapshot>;
  /** What its behavior's `details` gives. */
  readonly details?: Readonly<Record<string, unknown>>;
}

/** An environment, as plain data. Its counts include cells that are gone. */
export interface EnvironmentSnapshot extends EventCounts {
  /** Its id. */
  readonly id: string;
  /** Its status. */
  readonly status: Status;
  /** Its cells, in the order of their starts. */
  readonly cells: ReadonlyArray<CellSnapshot>;
}

/** A cell as plain data. */
export function cellSnapshot(cell: RunningCell): CellSnapshot {
  const depth = cell.mailbox.events.size;
  const details = detailsOf(cell);
  return {
    id: cell.id,
    status: statusOf(cell),
    depth,
    capacity: cell.settings.capacity,
    accepted: cell.mailbox.accepted,
    processed: cell.processed,
    deadLetters: cell.cold?.deadLetters ?? 0,
    pending: depth + (cell.current ? 1 : 0) + (cell.cold?.offloaded.size ?? 0),
    emitted: cell.subscriptions.emitted,
    failures: cell.cold?.failures ?? 0,
    subscribers: cell.subscriptions.all.map(({ mailbox, topics, delivered }) => {
      return topics ? { id: mailbox.cell.id, topics: [...topics], delivered } : { id: mailbox.cell.id, delivered };
    }),
    ...(details && { details }),
  };
}

/** A network as plain data. */
export function networkSnapshot(network: Network): EnvironmentSnapshot {
  const cells = [...network.cells.values(), ...network.leaving].map(cellSnapshot);
  const counts = { ...network.stoppedTotals, pending: 0 };
  for (const cell of cells) {
    counts.accepted += cell.accepted;
    counts.processed += cell.processed;
    counts.pending += cell.pending;
  }
  return {
    id: network.id,
    status: network.environment.status,
    ...counts,
    deadLetters: network.deadLetters.count,
    cells,
  };
}

function statusOf(cell: RunningCell): CellSnapshot["status"] {
  if (cell.phase !== "running") return cell.phase;
  if (cell.paused) return "paused";
  if (cell.state === State.Blocked) return "blocked";
  return cell.isQuiet ? "idle" : "working";
}

function detailsOf(cell: RunningCell): CellSnapshot["details"] {
  try {
    return cell.phase === "running" ? cell.behavior.details?.() : undefined;
  } catch (error) {
    return { error: describe(error) };
  }
}
