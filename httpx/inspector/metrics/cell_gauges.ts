import type { CellSnapshot } from "../../../cells/mod.ts";
import { Family } from "./exposition.ts";
import type { CellSample } from "../sampling/network_sample.ts";

/** A metric's name and help, and its value for a cell that has one. */
type Gauge = readonly [
  name: string,
  help: string,
  read: (cell: CellSnapshot, sample: CellSample) => number | undefined,
];

/** Those that are summed over the cells that share a label. */
const COUNTS: ReadonlyArray<Gauge> = [
  ["mailbox_depth", "Events in a cell's mailbox.", (cell) => cell.depth],
  ["mailbox_capacity", "Events that a cell's mailbox holds.", (cell) => cell.capacity],
  ["cell_events_running", "Events that a cell with options for I/O is handling.", (cell) => cell.running],
  ["cell_events_retrying", "Events that wait for their next attempt.", (cell) => cell.retrying],
  ["cell_events_scheduled", "Events that wait for their time.", (cell) => cell.scheduled],
  ["cell_stored_events", "Events in a cell's store that are waiting or running.", (cell) => cell.stored?.events],
  ["cell_stored_bytes", "The size of a cell's stored events.", (cell) => cell.stored?.bytes],
  ["cell_stored_limit_bytes", "The size at which a cell's senders wait.", (cell) => cell.stored?.maxBytes],
  ["cell_stored_dead_letters", "Dead letters in a cell's store.", (cell) => cell.stored?.deadLetters],
  ["cell_store_failing", "Cells whose store is failing.", ({ stored }) => stored && +(stored.error !== undefined)],
  ["cell_down", "Cells that cannot use their store or their broker.", (_, { trouble }) => +(trouble === "down")],
];

/** Those of which the greatest counts. They are read in milliseconds. */
const AGES: ReadonlyArray<Gauge> = [
  ["cell_oldest_running_seconds", "How long a cell's oldest running call has run.", (cell) => cell.oldestRunning ?? 0],
  [
    "cell_oldest_event_seconds",
    "The age of the oldest pending event of a cell with options for I/O.",
    (cell) => cell.running === undefined ? undefined : cell.stored?.oldestAge ?? cell.oldestAge ?? 0,
  ],
];

/** The gauges of cells in one scrape. */
export class CellGauges {
  readonly families: Family[] = [...COUNTS, ...AGES].map(([name, help]) => new Family(name, "gauge", help));

  add(labels: string, cells: ReadonlyArray<CellSample>): void {
    [...COUNTS, ...AGES].forEach(([, , read], at) => {
      const values = cells.map((cell) => read(cell.snapshot, cell)).filter((value) => value !== undefined);
      if (values.length === 0) return;
      if (at < COUNTS.length) this.families[at].add(labels, values.reduce((sum, value) => sum + value));
      else this.families[at].raise(labels, values.reduce((most, value) => Math.max(most, value)) / 1000);
    });
  }
}
