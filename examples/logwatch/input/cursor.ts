import { Buffer } from "node:buffer";
import { CHUNK } from "./decoder.ts";

/** How many of the bytes before the position are remembered. */
const TAIL = 4096;

/** An open file, and how far it has been read. It stays with the file when that is renamed or removed. */
export class Cursor {
  #position = 0;
  #tail: Uint8Array = new Uint8Array();

  private constructor(readonly file: Deno.FsFile, readonly id: string) {}

  get position(): number {
    return this.#position;
  }

  /** Opens a file at its start, or gives nothing if there is none. */
  static async open(path: string): Promise<Cursor | undefined> {
    const file = await unlessMissing(Deno.open(path));
    return file && new Cursor(file, idOf(file.statSync()));
  }

  /**
   * The next bytes, or `"rewritten"` if those before them are no longer the ones that were read. Both come from one
   * read, so a truncation shows even where the file has since grown past its old size.
   */
  async read(most = CHUNK): Promise<Uint8Array | "rewritten"> {
    const known = this.#tail.length;
    const buffer = new Uint8Array(known + most);
    this.file.seekSync(this.#position - known, Deno.SeekMode.Start);
    const bytes = buffer.subarray(0, await this.file.read(buffer) ?? 0);
    if (Buffer.compare(bytes.subarray(0, known), this.#tail) !== 0) return "rewritten";
    this.#position += bytes.length - known;
    this.#tail = bytes.slice(-TAIL);
    return bytes.subarray(known);
  }

  /** A cursor at the same place in another file, if that is a copy of what this one has read. */
  async inCopy(path: string): Promise<Cursor | undefined> {
    const copy = await Cursor.open(path);
    if (!copy) return undefined;
    copy.#position = this.#position;
    copy.#tail = this.#tail;
    if (copy.id !== this.id && await copy.read(0).catch(() => "rewritten") !== "rewritten") return copy;
    copy.file.close();
  }
}

/** What tells one file from another under the same name. It cannot be given out again while the file is open. */
export function idOf(info: Deno.FileInfo): string {
  return `${info.dev}:${info.ino}`;
}

export function unlessMissing<A>(call: Promise<A>): Promise<A | undefined> {
  return call.catch((error) => error instanceof Deno.errors.NotFound ? undefined : Promise.reject(error));
}
