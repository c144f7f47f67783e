import type { Ask, Behavior } from "@tidewell/core/cells";
import type { Batch } from "../input/decoder.ts";
import { type Entry, parseEntry } from "../input/entry.ts";
import { MAX_LINE } from "../input/line_splitter.ts";

/** What became of a batch. */
export interface Outcome {
  requests: number;
  rejected: number;
}

export type Requests = { request: Entry };
export type Problems = {
  rejected: { source: string; number: number; reason: string; text: string };
  damage: { source: string; damage: string };
};

/** Makes an event of each line that is not blank. A sender who wants the outcome sends its lines as a request. */
export const parser: Behavior<{ lines: Ask<Batch, Outcome> }, Requests & Problems> = {
  capacity: 4,
  process(event, { emit }) {
    const { source, first, lines, damage } = event.payload;
    const outcome = { requests: 0, rejected: 0 };
    lines.forEach((line, index) => {
      if (line === "") return;
      const entry = line === null ? `it is longer than ${MAX_LINE / 1024} KiB` : parseEntry(line, source);
      if (typeof entry === "string") {
        outcome.rejected++;
        emit("rejected", { source, number: first + index, reason: entry, text: line ?? "" });
      } else {
        outcome.requests++;
        emit("request", entry);
      }
    });
    if (damage) emit("damage", { source, damage });
    if (event.isRequest) event.respond(outcome);
  },
};
