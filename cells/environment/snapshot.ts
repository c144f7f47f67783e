import { describe } from "../../loop/internal.ts";
import type { CellSnapshot, EnvironmentSnapshot } from "../api/snapshot.ts";
import { type RunningCell, State } from "../kernel/cell.ts";
import type { Network } from "../kernel/network.ts";

/** A cell as plain data. */
export function cellSnapshot(cell: RunningCell): CellSnapshot {
  const { depth } = cell.mailbox;
  const scheduled = cell.cold?.schedules?.size ?? 0;
  const details = detailsOf(cell);
  return {
    id: cell.id,
    status: statusOf(cell),
    depth,
    capacity: cell.settings.capacity,
    accepted: cell.mailbox.accepted,
    processed: cell.processed,
    deadLetters: cell.cold?.deadLetters ?? 0,
    pending: depth + (cell.currentEvent ? 1 : 0) + (cell.cold?.offloadedCount ?? 0) +
      (cell.executor?.runningEvents ?? 0),
    emitted: cell.subscriptions.emitted,
    failures: cell.cold?.failures ?? 0,
    ...(scheduled > 0 && { scheduled }),
    ...cell.executor?.snapshot(),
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

/** A cell's snapshot for the inspector and health probes, which has `oldestRunning` for a cell without options for I/O too. */
export function timedCellSnapshot(cell: RunningCell): CellSnapshot {
  const snapshot = cellSnapshot(cell);
  const since = runningSince(cell);
  return since === undefined ? snapshot : { oldestRunning: Math.round(cell.network.timers.now - since), ...snapshot };
}

/** When the oldest call that the cell waits for began, unless its executor runs that call. */
function runningSince({ cold, state, phase }: RunningCell): number | undefined {
  if (cold === undefined) return undefined;
  if (cold.offloadedCount > 0) return cold.offloaded.values().next().value!.since;
  return state === State.Parked || phase === "starting" || cold.isTerminating ? cold.parkedAt : undefined;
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
