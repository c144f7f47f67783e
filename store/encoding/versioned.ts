import { Buffer } from "node:buffer";
import { CannotDecode, UnknownVersion } from "./errors.ts";

/** The fields of a JSON object that have not been checked yet. */
export type Fields = Readonly<Record<string, unknown>>;

const strict = new TextDecoder("utf-8", { fatal: true });

/** Bytes as text. It throws where they are no UTF-8, and replaces nothing. */
export function textOf(data: Uint8Array | string): string {
  return typeof data === "string" ? data : strict.decode(data);
}

/** Runs a reader, and makes a `CannotDecode` of whatever it trips over. */
export function decoding<A>(format: string, read: () => A): A {
  try {
    return read();
  } catch (error) {
    throw error instanceof UnknownVersion || error instanceof CannotDecode ? error : new CannotDecode(format, error);
  }
}

/** Reads a JSON object of version 1. It throws `UnknownVersion` for another, and `CannotDecode` for anything else. */
export function readVersioned<A>(
  format: string,
  data: Uint8Array | string,
  read: (fields: Fields) => A,
  latest = 1,
): A {
  return decoding(format, () => read(versionedFields(format, JSON.parse(textOf(data)), latest)));
}

/** Returns the fields of a parsed object of a version up to `latest`. It throws `UnknownVersion` or a `TypeError`. */
export function versionedFields(format: string, value: unknown, latest = 1): Fields {
  const fields = value as Fields | null | undefined; // Nothing but an object has a version.
  if (!Number.isSafeInteger(fields?.v)) throw new TypeError("It has no version");
  const version = Number(fields!.v);
  if (version < 1 || version > latest) throw new UnknownVersion(format, version);
  return fields!;
}

/** A field that must be text. */
export function textField(fields: Fields, name: string): string {
  const value = fields[name];
  if (typeof value === "string") return value;
  throw new TypeError(`"${name}" is no string`);
}

/** A field that is text or left out. */
export function optionalText(fields: Fields, name: string): string | undefined {
  return fields[name] === undefined ? undefined : textField(fields, name);
}

/** A field that must be a whole number of zero or more. */
export function countField(fields: Fields, name: string): number {
  const value = fields[name];
  if (typeof value === "number" && Number.isSafeInteger(value) && value >= 0) return value;
  throw new TypeError(`"${name}" is no count`);
}

/** A message of two parts: one line of versioned JSON, and a body. */
export function frame(head: Fields, body: Uint8Array | string): Uint8Array {
  const line = Buffer.from(`${JSON.stringify({ v: 1, ...head })}\n`);
  return Buffer.concat([line, typeof body === "string" ? Buffer.from(body) : body]);
}

/** Reads such a message. */
export function readFrame<A>(format: string, data: Uint8Array, read: (head: Fields, body: Uint8Array) => A): A {
  const end = data.includes(10) ? data.indexOf(10) : data.length;
  return readVersioned(format, data.subarray(0, end), (head) => read(head, data.subarray(end + 1)));
}
