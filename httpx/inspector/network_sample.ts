import * as Effect from "effect/Effect";
import { cellSnapshot, type RunningCell, type RunningEnvironment } from "../../cells/internal.ts";
import type { CellSnapshot } from "../../cells/mod.ts";
import { familyOf } from "./family.ts";
import { rateOf, sumOf } from "./rates.ts";
import type { EnvironmentRow, Pressure, Rate } from "./report.ts";

/** How many cells are read before the event loop gets a turn. */
const SLICE = 500;

/** The share of its capacity from which a mailbox counts as crowded. */
const CROWDED = 0.75;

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
}

/** One environment in a sample. */
export interface NetworkSample {
  readonly row: EnvironmentRow;
  readonly cells: ReadonlyMap<string, CellSample>;
  /** The worst first. */
  readonly bottlenecks: ReadonlyArray<CellSample>;
}

/** Reads an environment in slices, so that a large one does not hold up the service. */
export function sampleNetwork(
  id: string,
  environment: RunningEnvironment,
  before: NetworkSample | undefined,
  window: number | null,
): Effect.Effect<NetworkSample> {
  return Effect.gen(function* () {
    const { network } = environment;
    const running = [...network.cells.values()];
    // The sums are taken in one step. Over several slices, a cell that ended meanwhile would count twice.
    const all = [...running, ...network.leaving];
    const accepted = network.stoppedTotals.accepted + sumOf(all, (cell) => cell.mailbox.accepted);
    const processed = network.stoppedTotals.processed + sumOf(all, (cell) => cell.processed);
    const deadLetters = network.deadLetters.count;

    const cells = new Map<string, CellSample>();
    const pressed: CellSample[] = [];
    const read = (cell: RunningCell): void => {
      if (!cell.registered) return;
      const sample = sampleCell(id, cell, before?.cells.get(cell.id), window);
      cells.set(cell.id, sample);
      if (sample.pressure !== "none") pressed.push(sample);
    };
    for (let from = 0; from < running.length; from += SLICE) {
      if (from > 0) yield* Effect.yieldNow;
      running.slice(from, from + SLICE).forEach(read);
    }

    const bottlenecks = causesAmong(pressed);
    for (const cell of bottlenecks) cells.set(cell.snapshot.id, cell);
    const counts = { accepted, processed, deadLetters, pending: accepted - processed - deadLetters };
    const row = { id, status: environment.status, cells: cells.size, bottlenecks: bottlenecks.length, ...counts };
    return { row, cells, bottlenecks: bottlenecks.sort(byFill) };
  });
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
  window: number | null,
): CellSample {
  const snapshot = cellSnapshot(cell);
  const earlier = before?.snapshot.subscribers ?? [];
  let byId: Map<string, number> | undefined;
  const flows = snapshot.subscribers.map(({ id, delivered }, at) => {
    // Subscriptions seldom change, so the same place nearly always holds the same one.
    if (earlier[at]?.id === id) return rateOf(delivered, earlier[at].delivered, window);
    byId ??= new Map(earlier.map((link) => [link.id, link.delivered]));
    return rateOf(delivered, byId.get(id), window);
  });
  return {
    environment,
    snapshot,
    family: before?.family ?? familyOf(cell.id),
    pressure: pressureOn(cell, snapshot),
    rate: rateOf(snapshot.processed, before?.snapshot.processed, window),
    deadLetterRate: rateOf(snapshot.deadLetters, before?.snapshot.deadLetters, window),
    flows,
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
