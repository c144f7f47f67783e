/** Reads a JSON file in any Unicode form that editors save. It throws an error that says what is wrong with the file. */
export async function readJsonFile(path: string | URL, maxBytes: number): Promise<unknown> {
  // Loaded on first use, since most programs that import the behaviors read no file.
  const { readFile, stat } = await import("node:fs/promises");
  const found = await stat(path);
  if (!found.isFile()) throw new Error("it is not a file");
  if (found.size > maxBytes) throw new Error(`it has ${found.size} bytes, and maxBytes is ${maxBytes}`);
  const text = decode(await readFile(path));
  if (text.trim() === "") throw new Error("it is empty");
  return JSON.parse(text);
}

function decode(bytes: Uint8Array): string {
  const encoding = encodingOf(bytes);
  try {
    // The decoder drops one byte-order mark. A tool that adds one to a file that has one leaves two.
    return new TextDecoder(encoding, { fatal: true }).decode(bytes).replace(/^\uFEFF+/, "");
  } catch {
    const loose = new TextDecoder(encoding).decode(bytes);
    const line = loose.slice(0, loose.indexOf("\uFFFD")).split("\n").length;
    throw new Error(`line ${line} is not ${encoding.toUpperCase()}; save the file as UTF-8`);
  }
}

/** Without a byte-order mark, the zero bytes tell: JSON begins with an ASCII character. */
function encodingOf([first, second, third, fourth]: Uint8Array): string {
  if ((first === 0 && second === 0) || (third === 0 && fourth === 0)) {
    throw new Error("it is UTF-32 or no text; save the file as UTF-8");
  }
  if ((first === 0xfe && second === 0xff) || first === 0) return "utf-16be";
  return (first === 0xff && second === 0xfe) || second === 0 ? "utf-16le" : "utf-8";
}
