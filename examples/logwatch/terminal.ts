import process from "node:process";

/** A problem that the user can mend. It ends the program with its message, and without a stack. */
export class Complaint extends Error {
  constructor(message: string, readonly exitCode = 1) {
    super(message);
  }
}

/** Escapes what could drive a terminal or turn the writing direction. The escapes mean the same in JSON. */
export function harmless(text: string): string {
  const escape = (character: string) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return text.replace(/(?!\n)[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu, escape);
}

let shownAt = performance.now();
let showing = false;

export function warn(message: string): void {
  clearProgress();
  console.error("%s", `logwatch: ${harmless(message)}`);
}

/** Shows how far a read has come, a few times a second, where standard error is a terminal. */
export function showProgress(source: string, done: number, size: number): void {
  if (performance.now() - shownAt < 250) return;
  shownAt = performance.now();
  if (!Deno.stderr.isTerminal()) return;
  const share = size >= done ? ` (${Math.floor(100 * done / size)}%)` : "";
  // The cursor goes back to the margin, so that a log line replaces this one and does not run on from it.
  process.stderr.write(`\x1b[K${harmless(source).slice(-50)}: ${(done / 1e6).toFixed(0)} MB${share}\r`);
  showing = true;
}

export function clearProgress(): void {
  if (showing) process.stderr.write("\r\x1b[K");
  showing = false;
}
