import { resolve } from "node:path";
import type { Ask, Behavior } from "@tidewell/core/cells";
import { advance, type Bookmark } from "../input/bookmark.ts";
import type { Batch } from "../input/decoder.ts";
import { type Entry, parseEntry } from "../input/entry.ts";
import { MAX_LINE } from "../input/line_splitter.ts";

/** What became of a batch. */
export interface Outcome {
  requests: number;
  rejected: number;
}

export type Requests = { request: Entry };
type Problems = {
  rejected: { source: string; number: number; reason: string; text: string };
  damage: { source: string; damage: string };
};

export type Parsed = Requests & Problems;

type Lines = { lines: Ask<Batch, Outcome>; "bookmark?": Ask<string, Bookmark> };

/**
 * Makes an event of each line that is not blank. A sender who wants the outcome sends its lines as a request.
 *
 * It also keeps each log's bookmark. With a store, that is committed together with the events, so no line is counted
 * twice or not at all.
 */
export function parser(): Behavior<Lines, Parsed> {
  let bookmarks = new Map<string, Bookmark>();
  const bookmarkOf = (source: string): Bookmark => {
    const path = resolve(source);
    if (!bookmarks.has(path)) bookmarks.set(path, { places: {} });
    return bookmarks.get(path)!;
  };

  return {
    capacity: 4,
    save: () => bookmarks,
    restore(saved) {
      bookmarks = saved;
    },
    process(event, { emit, now }) {
      if (event.topic === "bookmark?") return event.respond(structuredClone(bookmarkOf(event.payload)));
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
      if (event.payload.file) advance(bookmarkOf(source), event.payload, now);
      if (event.isRequest) event.respond(outcome);
    },
  };
}
