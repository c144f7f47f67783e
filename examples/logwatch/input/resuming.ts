// Finds where an earlier process left off, in a log that may have been rotated any number of times since.
import { basename, dirname, join } from "node:path";
import { type Bookmark, contradicts, type Place } from "./bookmark.ts";
import { Cursor } from "./cursor.ts";
import { type Batch, Decoder } from "./decoder.ts";
import { parseEntry } from "./entry.ts";

/** An open file, with the lines that have been read from it and are yet to be counted. */
export interface Resumed {
  readonly cursor: Cursor;
  readonly decoder: Decoder;
  readonly unsent: Batch[];
}

const LOST = "the file that was being read before the restart is gone, so its last lines may be missing";

/** Opens the files that have uncounted lines, oldest first, except for a live one that has not been begun. */
export async function resume(path: string, bookmark: Bookmark): Promise<{ files: Resumed[]; losses: Batch[] }> {
  const rotated = await rotatedFiles(path);
  const unclaimed = new Set([path, ...rotated]);
  const files: Resumed[] = [];
  const losses: Batch[] = [];
  for (const [id, place] of Object.entries(bookmark.places)) {
    const count = files.length;
    for (const candidate of unclaimed) {
      const found = await openAt(candidate, place, new Decoder(path, id));
      if (!found) continue;
      files.push(found);
      unclaimed.delete(candidate);
      break;
    }
    if (files.length === count) losses.push(new Decoder(path, id).closing(LOST));
  }
  const unread = rotated.filter((file) => unclaimed.has(file));
  for (const file of await begunSince(unread, bookmark)) {
    const cursor = await Cursor.open(file);
    if (cursor) files.push({ cursor, decoder: new Decoder(path, crypto.randomUUID()), unsent: [] });
  }
  return { files, losses };
}

/** The files beside a log with names such as `access.log.1`, `access.log.2.gz` and `access.log-20251010`. */
async function rotatedFiles(path: string): Promise<string[]> {
  const log = basename(path);
  const entries = await Array.fromAsync(Deno.readDir(dirname(path))).catch(() => []);
  const names = entries.filter(({ name, isFile }) => isFile && name.startsWith(log)).map(({ name }) => name);
  // While a file is being compressed, both forms of it are there.
  const isTwin = (name: string): boolean => name.endsWith(".gz") && names.includes(name.slice(0, -3));
  return names.filter((name) => /^[._-]\d/.test(name.slice(log.length)) && !isTwin(name))
    .map((name) => join(dirname(path), name));
}

/** Reads a file until `visit` returns true or the bytes end. The caller closes what it returns. */
async function scan(path: string, decoder: Decoder, visit: (batch: Batch) => boolean): Promise<Resumed | undefined> {
  const cursor = await Cursor.open(path);
  if (!cursor) return undefined;
  while (true) {
    const bytes = await cursor.read();
    const isEnd = bytes === "rewritten" || bytes.length === 0;
    const batches = isEnd ? decoder.settle() : await decoder.push(bytes);
    const at = batches.findIndex(visit);
    if (at >= 0 || isEnd) return { cursor, decoder, unsent: at < 0 ? [] : batches.slice(at) };
  }
}

function close(file: Resumed | undefined): void {
  file?.cursor.file.close();
  file?.decoder.close();
}

/** Opens a file just past a place, if it is the file that the place was noted in. */
async function openAt(path: string, { first, last }: Place, decoder: Decoder): Promise<Resumed | undefined> {
  const isOther = (batch: Batch): boolean => contradicts(batch, first) || contradicts(batch, last);
  const file = await scan(path, decoder, (batch) => isOther(batch) || batch.first + batch.lines.length > last.number);
  const batch = file?.unsent[0];
  if (file && batch && !isOther(batch)) {
    file.unsent[0] = { ...batch, first: last.number + 1, lines: batch.lines.slice(last.number + 1 - batch.first) };
    return file;
  }
  close(file);
}

/** Those of the files that began after the newest one that was read, oldest first. */
async function begunSince(paths: ReadonlyArray<string>, { newest }: Bookmark): Promise<string[]> {
  if (!newest) return [];
  const since = timeOf(newest.line);
  const found: Array<{ path: string; time: number }> = [];
  for (const path of paths) {
    const file = await scan(path, new Decoder(path), ({ lines }) => lines.some(Boolean));
    const line = file?.unsent[0]?.lines.find(Boolean);
    const writtenAt = file?.cursor.file.statSync().mtime?.getTime() ?? 0;
    close(file);
    if (!line || line === newest.line) continue;
    const time = timeOf(line);
    // The log's own times decide. Where they are equal or unreadable, the file's time does.
    if ((time - since || writtenAt - newest.begunAt) > 0) found.push({ path, time: time || writtenAt });
  }
  return found.sort((a, b) => a.time - b.time).map(({ path }) => path);
}

function timeOf(line: string): number {
  const entry = parseEntry(line);
  return typeof entry === "string" ? NaN : entry.time;
}
