// How far a log has been counted. It names files by their lines, and not by path, inode or offset, so it still finds its
// place after the file has been renamed, copied or gzipped.
import type { Batch } from "./decoder.ts";

/** A line of a file: its number, and how it begins. */
export interface Mark {
  readonly number: number;
  readonly text: string;
}

/** The first and last lines that were counted of one file. */
export interface Place {
  readonly first: Mark;
  readonly last: Mark;
}

export interface Bookmark {
  /** The files that may have more lines, by the ids of their readings. */
  readonly places: Record<string, Place>;
  /** The first line of the file that was begun last, and when that was. Files that begin later have not been read. */
  newest?: { readonly line: string; readonly begunAt: number };
}

const MARK_LENGTH = 500;

/** Moves a bookmark past a batch. */
export function advance(bookmark: Bookmark, { file, first, lines }: Batch, now: number): void {
  const { id, isOver } = file!;
  const mark = (index: number): Mark => ({ number: first + index, text: lines[index]?.slice(0, MARK_LENGTH) ?? "" });
  const from = lines.findIndex((line) => line !== "");
  if (from >= 0) {
    const known = bookmark.places[id];
    if (!known) bookmark.newest = { line: lines[from] ?? "", begunAt: now };
    bookmark.places[id] = { first: known?.first ?? mark(from), last: mark(lines.findLastIndex((line) => line !== "")) };
  }
  if (isOver) delete bookmark.places[id];
}

/** Whether a batch has another line where the mark says. A line that was counted before its end may have grown. */
export function contradicts({ first, lines }: Batch, { number, text }: Mark): boolean {
  const line = lines[number - first];
  return line !== undefined && !(line ?? "").includes(text);
}
