import { Buffer } from "node:buffer";

/** 10 October 2025, 13:55:36 UTC. */
export const START = Date.UTC(2025, 9, 10, 13, 55, 36);

/** A line in the Combined format, with its newline. `second` counts from `START`. */
export function line({ client = "192.0.2.1", second = 0, path = "/", status = 200, size = 100 } = {}) {
  const [, day, month, year, clock] = new Date(START + second * 1000).toUTCString().split(" ");
  return `${client} - - [${day}/${month}/${year}:${clock} +0000] "GET ${path} HTTP/1.1" ${status} ${size} "-" "test"\n`;
}

/** The whole numbers from `from` up to, and without, `to`. */
export const range = (from: number, to: number) => Array.from({ length: to - from }, (_, index) => from + index);

/** Lines whose sizes are those numbers, so that each can be told from the others. */
export const numbered = (from: number, to: number) => range(from, to).map((size) => line({ size })).join("");

export const utf16 = (text: string) => Buffer.from(text, "utf16le");

export function tempFolder() {
  const path = Deno.makeTempDirSync({ prefix: "logwatch" });
  return { path, log: `${path}/access.log`, [Symbol.dispose]: () => Deno.removeSync(path, { recursive: true }) };
}

export const append = (path: string, text: string) => Deno.writeTextFileSync(path, text, { append: true });
