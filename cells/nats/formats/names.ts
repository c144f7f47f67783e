import { crc32 } from "node:zlib";
import { InvalidOption } from "../../../loop/mod.ts";

/** The server makes a folder of a stream's name, and a file name has at most 255 bytes. */
const LONGEST = 200;

/** Where a stream is found. */
export interface Address {
  readonly stream: string;
  readonly subject: string;
}

/**
 * Reads a name, and gives it as one token of a subject. Each UTF-8 byte outside `a-z`, `0-9` and `-` becomes `_` and two
 * hex digits. Capitals do too, since the server may keep its streams on a file system that ignores case.
 */
export function tokenOption(option: string, name: string): string {
  if (typeof name === "string" && name !== "" && name.length <= LONGEST && name.isWellFormed()) {
    const escape = (byte: number): string => `_${byte.toString(16).padStart(2, "0")}`;
    const token = name.replace(/[^a-z0-9-]+/g, (run) => Array.from(new TextEncoder().encode(run), escape).join(""));
    if (token.length <= LONGEST) return token;
  }
  throw new InvalidOption(option, `well-formed text that takes 1 to ${LONGEST} characters once it is encoded`, name);
}

/** The stream of a queue, of dead letters, or of one partition's log or checkpoints. */
export function addressOf(kind: "queue" | "dead" | "log" | "state", token: string, partition?: number): Address {
  const parts = partition === undefined ? ["tidewell", kind, token] : ["tidewell", kind, partition, token];
  return { stream: parts.join("_"), subject: parts.join(".") };
}

/** The KV bucket of a partitioned cell's leases, and the stream behind it. */
export function leasesOf(token: string): Address & { readonly bucket: string } {
  const bucket = `tidewell_leases_${token}`;
  return { bucket, stream: `KV_${bucket}`, subject: `$KV.${bucket}.>` };
}

/** A subject that no stream stores. */
export function subjectOf(kind: "request" | "reply" | "stored" | "bell" | "members", token: string): string {
  return `tidewell.${kind}.${token}`;
}

/** The partition of a key. Stored state depends on this, so it can never change. */
export function partitionOf(key: string, partitions: number): number {
  return crc32(key) % partitions;
}
