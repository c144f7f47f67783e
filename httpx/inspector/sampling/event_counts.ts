import type { RunningEnvironment } from "../../../cells/internal.ts";
import type { EventCounts } from "../../../cells/mod.ts";
import { sumOf } from "../rates.ts";

/** An environment's counts, taken in one step. Over several turns, a cell that ended meanwhile would count twice. */
export function eventCountsOf({ network }: RunningEnvironment): EventCounts {
  const cells = [...network.cells.values(), ...network.leaving];
  const accepted = network.stoppedTotals.accepted + sumOf(cells, (cell) => cell.mailbox.accepted);
  const processed = network.stoppedTotals.processed + sumOf(cells, (cell) => cell.processed);
  const deadLetters = network.deadLetters.count;
  return { accepted, processed, deadLetters, pending: accepted - processed - deadLetters };
}
