import { Effect } from "../../../loop/effect.ts";
import {
  getsOn,
  type Outage,
  patienceWith,
  type RunningCell,
  type RunningEnvironment,
  timedCellSnapshot,
} from "../../../cells/internal.ts";
import type { CellSnapshot } from "../../../cells/mod.ts";
import { eventCountsOf } from "./event_counts.ts";
import { familyOf } from "../family.ts";
import type { Recent } from "./outcomes.ts";
import { rateOf } from "../rates.ts";
import type { Recorder } from "./recorder.ts";
import type { CellTrouble, EnvironmentRow, Pressure, Rate } from "../report.ts";

/** How many cells are read before the event loop gets a turn. */
const SLICE = 500;

/** The share of its capacity from which a mailbox counts as crowded. */
export const CROWDED = 0.75;

/** One cell in a sample. */
export interface CellSample {
  readonly environment: string;
  readonly snapshot: CellSnapshot;
  readonly family: string;
  readonly pressure: Pressure;
  readonly rate: Rate;
  readonly deadLetterRate: Rate;
  /** The rate along each of `snapshot.subscribers`. */
  readonly flows: ReadonlyArray<Rate>;
  /** Whether one event has run for longer than it should. */
  readonly isOverdue: boolean;
  /** Whether it has no store, and `pause` was called. */
  readonly isPaused: boolean;
  readonly outage: Outage | undefined;
  readonly trouble: CellTrouble | null;
  /** How it has fared lately, if it has lost an event in that time. */
  readonly recent: Recent | undefined;
  readonly lastFailure: { readonly error: unknown; readonly time: number } | undefined;
  readonly topic: string | undefined;
  readonly blockedOn: string | undefined;
}

/** What all the cells of one sample are measured by. */
interface Yardstick {
  readonly window: number | null;
  readonly stuckAfter: number;
  readonly recorder: Recorder;
}

/** One environment in a sample. */
export interface NetworkSample {
  readonly row: EnvironmentRow;
  readonly cells: ReadonlyMap<string, CellSample>;
  /** The worst first. */
  readonly bottlenecks: ReadonlyArray<CellSample>;
  /** The cells that may have a finding, the fullest first. */
  readonly notable: ReadonlyArray<CellSample>;
  /** How many dead letters each cell has in memory that can be sent again. */
  readonly letters: ReadonlyMap<string, number>;
}

/** Reads an environment in slices, so that a large one does not hold up the service. */
export function sampleNetwork(
  id: string,
  environment: RunningEnvironment,
  before: NetworkSample | undefined,
  yardstick: Yardstick,
): Effect.Effect<NetworkSample> {
  return Effect.gen(function* () {
    const { network } = environment;
    const running = [...network.cells.values()];
    const counts = eventCountsOf(environment);

    const cells = new Map<string, CellSample>();
    const pressed: CellSample[] = [];
    const read = (cell: RunningCell): void => {
      if (!cell.registered) return;
      const sample = sampleCell(id, cell, before?.cells.get(cell.id), yardstick);
      cells.set(cell.id, sample);
      if (sample.pressure !== "none") pressed.push(sample);
    };
    for (let from = 0; from < running.length; from += SLICE) {
      if (from > 0) yield* Effect.yieldNow;
      running.slice(from, from + SLICE).forEach(read);
    }

    const bottlenecks = causesAmong(pressed);
    for (const cell of bottlenecks) cells.set(cell.snapshot.id, cell);
    const letters = network.deadLetters.countsByCell();
    const notable = [...cells.values()].filter((it) => isNotable(it) || letters.has(it.snapshot.id)).sort(byFill);
    const row = { id, status: environment.status, cells: cells.size, bottlenecks: bottlenecks.length, ...counts };
    return { row, cells, bottlenecks: bottlenecks.sort(byFill), notable, letters };
  });
}

function isNotable({ pressure, isOverdue, isPaused, recent, lastFailure, outage, snapshot }: CellSample): boolean {
  return pressure === "bottleneck" || isOverdue || isPaused ||
    (recent ?? lastFailure ?? outage ?? snapshot.stored) !== undefined;
}

/** How full a cell's mailbox is. Emits that never wait can take it past one. */
export function fillOf({ depth, capacity }: { readonly depth: number; readonly capacity: number }): number {
  return depth / capacity;
}

/** Sorts the fullest mailbox first. */
export function byFill(a: CellSample, b: CellSample): number {
  return fillOf(b.snapshot) - fillOf(a.snapshot);
}

function sampleCell(
  environment: string,
  cell: RunningCell,
  before: CellSample | undefined,
  { window, stuckAfter, recorder }: Yardstick,
): CellSample {
  const snapshot = timedCellSnapshot(cell);
  // A cell that runs elsewhere learns its counts only from a commit. The next sample has those of this one.
  if (cell.settings.work?.store?.isRemote) cell.executor?.refresh();
  const earlier = before?.snapshot.subscribers ?? [];
  let byId: Map<string, number> | undefined;
  const flows = snapshot.subscribers.map(({ id, delivered }, at) => {
    // Subscriptions seldom change, so the same place nearly always holds the same one.
    if (earlier[at]?.id === id) return rateOf(delivered, earlier[at].delivered, window);
    byId ??= new Map(earlier.map((link) => [link.id, link.delivered]));
    return rateOf(delivered, byId.get(id), window);
  });
  const pressure = pressureOn(cell, snapshot);
  const recent = recorder.recentOf(cell);
  const rate = rateOf(snapshot.processed, before?.snapshot.processed, window);
  const outage = cell.cold?.outage?.();
  const isDown = (outage ?? snapshot.stored?.error) !== undefined;
  const isOverdue = (snapshot.oldestRunning ?? 0) >= patienceWith(cell, stuckAfter) && pressure !== "held" && !isDown;
  const isStuck = isOverdue && snapshot.depth > 0 && !getsOn(cell, stuckAfter);
  return {
    environment,
    snapshot,
    family: before?.family ?? familyOf(cell.id),
    pressure,
    rate,
    deadLetterRate: rateOf(snapshot.deadLetters, before?.snapshot.deadLetters, window),
    flows,
    isOverdue,
    isPaused: cell.cold?.hold !== undefined && snapshot.stored === undefined,
    outage,
    trouble: isDown ? "down" : isStuck ? "stuck" : recent?.mostlyFailed ? "failing" : null,
    recent,
    lastFailure: cell.cold?.lastFailure,
    topic: cell.currentEvent?.topic,
    blockedOn: cell.blockedOn?.id,
  };
}

/** Backpressure fills every mailbox before a slow cell, so the cause is the last crowded one. */
function pressureOn(cell: RunningCell, { status }: CellSnapshot): Pressure {
  if (status === "blocked") return "held";
  if (!isCrowded(cell)) return "none";
  const holdsBack = (next: RunningCell): boolean =>
    next !== cell && next.settings.overflow === "wait" && isCrowded(next);
  return cell.subscriptions.all.some((link) => holdsBack(link.mailbox.cell)) ? "held" : "bottleneck";
}

/** A crowded cycle has no last cell. There the causes are those that are at work, and do not wait for room. */
function causesAmong(pressed: ReadonlyArray<CellSample>): CellSample[] {
  const last = pressed.filter(({ pressure }) => pressure === "bottleneck");
  if (last.length > 0) return last;
  return pressed.filter(({ snapshot }) => snapshot.status !== "blocked")
    .map((cell) => ({ ...cell, pressure: "bottleneck" }));
}

function isCrowded({ mailbox, settings }: RunningCell): boolean {
  return mailbox.depth >= settings.capacity * CROWDED;
}
