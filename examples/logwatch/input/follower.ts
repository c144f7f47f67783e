import { dirname, join, parse } from "node:path";
import type { Bookmark } from "./bookmark.ts";
import { Cursor, idOf, unlessMissing } from "./cursor.ts";
import { type Batch, CHUNK, Decoder } from "./decoder.ts";
import { resume } from "./resuming.ts";

/** A last line without a newline is counted once its file has been quiet for this long. */
const SETTLE_MILLIS = 2000;
/** A server goes on writing to a rotated file until it reopens its log, so that stays open until it is this quiet. */
const LINGER_MILLIS = 5 * 60_000;
const MAX_OPEN = 8;
const NO_COPY = "it was truncated with no plain copy beside it, so the lines written just before may be missing";

interface Reading {
  cursor: Cursor;
  readonly decoder: Decoder;
  /** When it last grew, or last had the followed name. */
  usedAt: number;
  grewAt: number;
  /** Nobody writes to a copy, so it is closed at its end. */
  isCopy?: boolean;
}

/** Follows a name through the files that have it. It outlives the loop that polls it, so a restart keeps the place. */
export class Follower implements Disposable {
  /** What has been read, oldest first. The caller removes a batch once it has been delivered. */
  readonly unsent: Batch[] = [];
  /** Whether no file had the name at the last poll. */
  isMissing = false;
  /** When the last bytes that it has read were written. */
  writtenAt: number | undefined;
  #hasCaughtUp = false;
  #readings: Reading[] = [];

  constructor(readonly path: string, readonly onProgress?: (done: number, size: number) => void) {}

  /** Goes on where an earlier process left off. Call it before the first poll. */
  async resume(bookmark: Bookmark, now: number): Promise<void> {
    const { files, losses } = await resume(this.path, bookmark);
    this.unsent.push(...losses);
    for (const { cursor, decoder, unsent } of files) {
      this.#readings.push({ cursor, decoder, usedAt: now, grewAt: now });
      this.unsent.push(...unsent);
      this.writtenAt = Math.min(now, cursor.file.statSync().mtime?.getTime() ?? now);
    }
  }

  /** Reads a little more into `unsent`, and says whether it is worth asking again at once. */
  async poll(now: number): Promise<boolean> {
    const current = await this.#current(now);
    this.isMissing = current === undefined;
    for (const reading of this.#readings) {
      const bytes = await reading.cursor.read();
      if (bytes === "rewritten") {
        await this.#afterTruncation(reading);
        return true;
      }
      if (bytes.length > 0) {
        const { size, mtime } = reading.cursor.file.statSync();
        // Bytes that are there at the first look may be old. Later ones are new, whatever the file's clock says.
        this.writtenAt = this.#hasCaughtUp ? now : Math.min(now, mtime?.getTime() ?? now);
        reading.usedAt = now;
        reading.grewAt = now;
        this.unsent.push(...await reading.decoder.push(bytes));
        if (bytes.length === CHUNK) this.onProgress?.(reading.cursor.position, size);
        // Older files come first, but one that merely trickles must not hold up the rest.
        if (bytes.length === CHUNK || reading === this.#readings.at(-1)) return true;
      } else if (reading !== current && this.#isSpent(reading, now)) {
        await this.#finish(reading);
        return true;
      } else if (now - reading.grewAt >= SETTLE_MILLIS) {
        this.unsent.push(...reading.decoder.settle());
      }
    }
    this.#hasCaughtUp = true;
    return this.unsent.length > 0;
  }

  [Symbol.dispose](): void {
    for (const { cursor, decoder } of this.#readings.splice(0)) {
      cursor.file.close();
      decoder.close();
    }
  }

  /** The reading of the file that has the name now, which is begun if that file is new. */
  async #current(now: number): Promise<Reading | undefined> {
    const info = await unlessMissing(Deno.stat(this.path));
    if (!info) return undefined;
    if (!info.isFile) throw new Error("it is no longer a file");
    const known = this.#readings.find(({ cursor }) => cursor.id === idOf(info));
    if (known) return Object.assign(known, { usedAt: now });
    const cursor = await Cursor.open(this.path);
    if (!cursor) return undefined;
    this.#readings.push({ cursor, decoder: new Decoder(this.path, crypto.randomUUID()), usedAt: now, grewAt: now });
    return this.#readings.at(-1);
  }

  /** After a copy-and-truncate, the lines since the last poll are in the copy alone. The next poll begins the file anew. */
  async #afterTruncation(reading: Reading): Promise<void> {
    const folder = dirname(this.path);
    for (const { name, isFile } of await Array.fromAsync(Deno.readDir(folder)).catch(() => [])) {
      if (!isFile || !name.startsWith(parse(this.path).name)) continue;
      const copy = await reading.cursor.inCopy(join(folder, name)).catch(() => undefined);
      if (!copy) continue;
      if (this.#readings.some(({ cursor }) => cursor.id === copy.id)) {
        copy.file.close();
        continue;
      }
      reading.cursor.file.close();
      reading.cursor = copy;
      reading.isCopy = true;
      return;
    }
    await this.#finish(reading, NO_COPY);
  }

  #isSpent({ isCopy, usedAt }: Reading, now: number): boolean {
    return isCopy || now - usedAt >= LINGER_MILLIS || this.#readings.length > MAX_OPEN;
  }

  async #finish(reading: Reading, damage?: string): Promise<void> {
    this.#readings = this.#readings.filter((other) => other !== reading);
    reading.cursor.file.close();
    this.unsent.push(...await reading.decoder.end(), reading.decoder.closing(damage));
  }
}
