import { markedEncoding } from "../../loop/internal.ts";

/** Reads a JSON file in UTF-8, or as its byte-order mark says. It throws an error that says what is wrong with the file. */
export async function readJsonFile(path: string | URL, maxBytes: number): Promise<unknown> {
  // Loaded on first use, since most programs that import the behaviors read no file.
  const { readFile, stat } = await import("node:fs/promises");
  const found = await stat(path);
  if (!found.isFile()) throw new Error("it is not a file");
  if (found.size > maxBytes) throw new Error(`it has ${found.size} bytes, and maxBytes is ${maxBytes}`);
  const bytes = await readFile(path);
  const text = decode(bytes, await markedEncoding(bytes) ?? "utf-8").trim();
  if (text === "") throw new Error("it is empty");
  if (text.includes("\0")) throw new Error("it has zero bytes, as UTF-16 and UTF-32 have; save the file as UTF-8");
  return JSON.parse(text);
}

function decode(bytes: Uint8Array, encoding: string): string {
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch (cause) {
    throw new Error(`it is not ${encoding.toUpperCase()}; save the file as UTF-8`, { cause });
  }
}
