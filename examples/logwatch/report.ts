import * as Effect from "effect/Effect";
import { Cells } from "@tidewell/core/cells";
import { Loop } from "@tidewell/core/loop";
import { startNetwork } from "./cells/network.ts";
import { openSource, unreadable } from "./sources.ts";
import { Complaint } from "./terminal.ts";

/** Reads the files to their ends. Gives the report, and what was wrong if some of them could not be read. */
export const makeReport = Effect.fnUntraced(function* (files: ReadonlyArray<string>) {
  const sources = yield* Effect.forEach(files, (file) => openSource(file, { follow: false }));
  const network = yield* startNetwork(yield* Cells.environment({ id: "report" }));
  for (const { name, read } of sources) {
    const reader = yield* Loop.start((loop) => read(loop, network), { name });
    yield* reader.wait;
  }

  const { requests, bySource, damage } = yield* network.totals;
  // A log that has just been rotated is empty, which is fine so long as another has lines.
  const bad = sources.map(({ name }) => name).filter((name) => requests === 0 || bySource.get(name)?.requests === 0);
  const complaint = bad.length > 0 ? unreadable(bad) : damage.size > 0 && new Complaint("the report is incomplete");
  return { report: yield* network.report, complaint };
});
