import { Buffer } from "node:buffer";
import { createGunzip, type Gunzip } from "node:zlib";
import { parseEntry } from "./entry.ts";
import { foreignFile } from "./formats.ts";
import { type Line, LineSplitter } from "./line_splitter.ts";

/** Lines that follow each other in a source. */
export interface Batch {
  readonly source: string;
  /** The number of the first line, from 1. */
  readonly first: number;
  readonly lines: ReadonlyArray<Line>;
  /** Why lines after these are missing, or may be. */
  readonly damage?: string;
  /** For a followed file: the id of its reading, and whether that has ended. */
  readonly file?: { readonly id: string; readonly isOver: boolean };
}

/** How much is read and decoded at a time. */
export const CHUNK = 64 * 1024;

/** Turns the bytes of one log in UTF-8 into lines. Compression is told from the bytes, never from a name. */
export class Decoder {
  readonly #text = new TextDecoder();
  readonly #splitter = new LineSplitter();
  readonly #batches: Batch[] = [];
  #head: Uint8Array | undefined = new Uint8Array();
  #gunzip: Gunzip | undefined;
  #number = 1;
  #settled = false;
  #isForeign = false;

  constructor(readonly source: string, readonly fileId?: string) {}

  /** The lines that these bytes complete. */
  async push(bytes: Uint8Array): Promise<Batch[]> {
    if (this.#isForeign) return [];
    if (this.#head) {
      this.#head = Buffer.concat([this.#head, bytes]);
      bytes = this.#head;
      const foreign = foreignFile(bytes);
      if (foreign === "too short") return [];
      this.#head = undefined;
      this.#isForeign = foreign !== undefined;
      if (foreign) return [this.#damaged(`it is ${foreign.description}`)];
      // `DecompressionStream` refuses a file of several members, which is what `cat a.gz b.gz` makes.
      if (bytes[0] === 0x1f && bytes[1] === 0x8b) {
        this.#gunzip = createGunzip({ chunkSize: CHUNK }).on("data", (plain) => this.#decode(plain));
      }
    }
    if (this.#gunzip) await this.#inflate((gunzip, done) => gunzip.write(bytes, done));
    else this.#decode(bytes);
    return this.#batches.splice(0);
  }

  /** Gives a last line that has no newline yet, if it reads as a request. Should more of it come, that is dropped. */
  settle(): Batch[] {
    if (this.#settled || !isEntry(this.#splitter.open)) return [];
    this.#settled = true;
    return [this.#batch([this.#splitter.take()])];
  }

  /** The lines that are left when the bytes have ended. */
  async end(): Promise<Batch[]> {
    await this.#inflate((gunzip, done) => gunzip.readableEnded ? done() : gunzip.once("end", done).end());
    this.#decode(this.#head ?? new Uint8Array(), true);
    // The last line of a damaged file may have lost digits of its size, so it is not trusted.
    if (!this.#gunzip?.errored) this.#add([this.#splitter.take()]);
    this.close();
    return this.#batches.splice(0);
  }

  /** The batch that says that a followed file is read no further, and why lines may be missing if they may. */
  closing(damage?: string): Batch {
    return { ...this.#batch([], true), damage };
  }

  close(): void {
    this.#gunzip?.destroy();
  }

  #batch(lines: Line[], isOver = false): Batch {
    const { source, fileId } = this;
    return { source, first: this.#number, lines, ...(fileId && { file: { id: fileId, isOver } }) };
  }

  #damaged(damage: string): Batch {
    return { ...this.#batch([]), damage };
  }

  async #inflate(step: (gunzip: Gunzip, done: () => void) => void): Promise<void> {
    const gunzip = this.#gunzip;
    if (!gunzip || gunzip.destroyed) return;
    await new Promise<void>((done) => step(gunzip.removeAllListeners("error").on("error", done), done));
    const error = gunzip.errored;
    if (!error) return;
    this.#batches.push(
      this.#damaged(`the gzip data is cut off or damaged after line ${this.#number - 1} (${error.message})`),
    );
  }

  #decode(bytes: Uint8Array, last = false): void {
    this.#add(this.#splitter.push(this.#text.decode(bytes, { stream: !last })));
  }

  #add(lines: Line[]): void {
    if (lines.length === 0) return;
    if (this.#settled && !isEntry(lines[0])) lines[0] = "";
    this.#settled = false;
    this.#batches.push(this.#batch(lines));
    this.#number += lines.length;
  }
}

/** Reads a whole log. */
export async function* batchesOf(
  source: string,
  chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
): AsyncGenerator<Batch> {
  const decoder = new Decoder(source);
  try {
    for await (const chunk of chunks) {
      for (let at = 0; at < chunk.length; at += CHUNK) yield* await decoder.push(chunk.subarray(at, at + CHUNK));
    }
    yield* await decoder.end();
  } finally {
    decoder.close();
  }
}

function isEntry(line: Line): boolean {
  return line !== null && typeof parseEntry(line) !== "string";
}
