import { Buffer } from "node:buffer";

/** The longest line, in bytes of UTF-8 and without its ending. */
export const MAX_LINE = 64 * 1024;

/** A line without its ending, or `null` in place of one that was too long. */
export type Line = string | null;

/** Blanks, the byte-order marks of joined files, and the hole that a writer leaves in a file truncated under it. */
const PADDING = /^[\s\0]+/;

/** Cuts text that arrives in pieces into lines. It never holds more than `MAX_LINE` characters. */
export class LineSplitter {
  #open: Line = "";
  #sawLineFeed = false;

  /** The line that has begun and not ended. */
  get open(): Line {
    return this.#open;
  }

  /** The lines that this piece completes, blank ones included. */
  push(text: string): Line[] {
    // A lone CR ends lines only in a file that has no LF. Elsewhere it is a stray byte.
    this.#sawLineFeed ||= text.includes("\n");
    if (!this.#sawLineFeed && this.#open?.endsWith("\r")) [this.#open, text] = [this.#open.slice(0, -1), `\r${text}`];
    const pieces = text.split(this.#sawLineFeed ? "\n" : /\r(?=.)/s);
    const rest = pieces.pop()!;
    const lines = pieces.map((piece) => {
      this.#extend(piece);
      return this.take();
    });
    this.#extend(rest);
    return lines;
  }

  /** Ends the open line, and gives it. */
  take(): Line {
    const line = this.#open?.endsWith("\r") ? this.#open.replace(/\r\r?$/, "") : this.#open;
    this.#open = "";
    return line !== null && line.length * 3 > MAX_LINE && Buffer.byteLength(line) > MAX_LINE ? null : line;
  }

  #extend(piece: string): void {
    if (this.#open === null) return;
    this.#open = this.#open === "" ? piece.replace(PADDING, "") : this.#open + piece;
    if (this.#open.length > MAX_LINE + "\r".length) this.#open = null;
  }
}
