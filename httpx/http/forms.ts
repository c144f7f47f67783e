// The platform's form parsers ignore charsets, replace the bytes that they cannot decode, and skip the parts that they
// cannot read. These decode a form rightly or refuse it.
import { Buffer } from "node:buffer";
import { bytesOf, type Decode, strictDecoder } from "./charset.ts";
import { HttpError } from "./errors.ts";
import { parseParameterized, trimBlanks } from "./parameters.ts";
import { malformedForm } from "./reading.ts";

type Bytes = Uint8Array<ArrayBuffer>;

const LONGEST_HEAD = 16 * 1024;

/** A field before its text is decoded. The name and the file name hold one character for each byte. */
interface RawField {
  readonly name: string;
  readonly content: Bytes;
  readonly filename?: string;
  /** The charset of the file name, where that names its own. */
  readonly filenameCharset?: string;
  readonly type?: string;
}

/**
 * Reads a form, URL-encoded or multipart. Its charset is that of the content type, or else that of a field `_charset_`,
 * or else UTF-8. A part may name its own.
 *
 * @throws {HttpError} 400 for a form that is malformed or not in its charset, and 415 for an unknown charset.
 */
export function parseForm(bytes: Bytes, contentType: string): FormData {
  const { value: type, parameters } = parseParameterized(contentType);
  const body = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  const fields = type === "multipart/form-data"
    ? multipartFields(body, parameters.get("boundary"))
    : encodedFields(body);
  const named = fields.find(({ name, filename }) => name === "_charset_" && filename === undefined);
  const charset = parameters.get("charset") || (named && Buffer.from(named.content).toString("latin1"));
  // The separators of a form are single bytes.
  if (/^(?:utf-16|ucs-2|unicode$)/i.test(charset ?? "")) throw new HttpError(415, "A form cannot be in UTF-16");
  const decode = strictDecoder(charset, "form");
  const form = new FormData();
  for (const field of fields) form.append(decode(bytesOf(field.name)), valueOf(field, decode));
  return form;
}

function valueOf({ content, filename, filenameCharset, type }: RawField, decode: Decode): string | File {
  const decoderOf = (own: string | undefined): Decode => own ? strictDecoder(own, "form") : decode;
  if (filename === undefined) return decoderOf(type && parseParameterized(type).parameters.get("charset"))(content);
  return new File([content], decoderOf(filenameCharset)(bytesOf(filename)), { type: type ?? "text/plain" });
}

function encodedFields(body: Buffer): RawField[] {
  // A form that was saved in a file may begin with a byte-order mark.
  const text = body.toString("latin1").replace(/^\xef\xbb\xbf/, "");
  return text.split("&").filter((pair) => pair !== "").map((pair) => {
    const at = pair.includes("=") ? pair.indexOf("=") : pair.length;
    return { name: unescaped(pair.slice(0, at)), content: Buffer.from(unescaped(pair.slice(at + 1)), "latin1") };
  });
}

/** Turns `+` and percent escapes into their bytes. A `%` that begins no escape stands for itself. */
function unescaped(text: string): string {
  return text.replaceAll("+", " ").replace(/%([\da-f]{2})/gi, (_, hex) => String.fromCharCode(parseInt(hex, 16)));
}

function multipartFields(body: Buffer<ArrayBuffer>, boundary: string | undefined): RawField[] {
  if (!boundary) throw malformedForm(new Error("The content type names no boundary"));
  const text = `\r\n${body.toString("latin1")}`;
  const fields: RawField[] = [];
  let partStart: number | undefined;
  for (const { start, end, isLast } of delimitersIn(text, boundary)) {
    // `text` is two characters ahead of `body`.
    if (partStart !== undefined) fields.push(readPart(text.slice(partStart, start), body.subarray(0, start - 2)));
    if (isLast) return fields;
    partStart = end;
  }
  throw new HttpError(400, "The form is cut off");
}

/** The lines that separate the parts. A line that merely begins like one is content. */
function* delimitersIn(text: string, boundary: string): Generator<{ start: number; end: number; isLast: boolean }> {
  const delimiter = `\r\n--${boundary}`;
  const ending = /(--)[ \t]*(?:\r?\n|$)|[ \t]*\r\n/y;
  for (let start = text.indexOf(delimiter); start >= 0; start = text.indexOf(delimiter, start + delimiter.length)) {
    ending.lastIndex = start + delimiter.length;
    const match = ending.exec(text);
    if (match) yield { start, end: ending.lastIndex, isLast: match[1] !== undefined };
  }
}

/** Reads a part from its text, and from bytes that end where it ends. */
function readPart(text: string, upToEnd: Bytes): RawField {
  const headEnd = `${text}\r\n`.indexOf("\r\n\r\n");
  if (headEnd < 0) throw malformedForm(new Error("The headers of a part have no end"));
  if (headEnd > LONGEST_HEAD) throw new HttpError(400, `The headers of a part are over ${LONGEST_HEAD} bytes`);
  const headers = new Map<string, string>();
  for (const line of text.slice(0, headEnd).split(/\r\n(?![ \t])/)) {
    const at = line.indexOf(":");
    headers.set(line.slice(0, at).toLowerCase(), trimBlanks(line.slice(at + 1).replaceAll("\r\n", "")));
  }
  if (!/^(?:7bit|8bit|binary)$/i.test(headers.get("content-transfer-encoding") ?? "binary")) {
    throw new HttpError(415, "A part of the form must not have a Content-Transfer-Encoding");
  }
  const { name, ...file } = dispositionOf(headers.get("content-disposition") ?? "");
  if (name === undefined) throw malformedForm(new Error("A part has no name"));
  const content = upToEnd.subarray(upToEnd.length - Math.max(0, text.length - headEnd - 4));
  return { name, ...file, content, type: headers.get("content-type") };
}

/** Browsers escape only quotes and line breaks in these names, with percent signs. A backslash is mostly just itself. */
function dispositionOf(header: string): { name?: string; filename?: string; filenameCharset?: string } {
  const found = new Map<string, string>();
  for (const [, key, quoted, bare] of header.matchAll(DISPOSITION_PARAMETER)) {
    found.set(key.toLowerCase(), quoted?.replaceAll('\\"', '"').replace(/%(?:22|0D|0A)/g, unescaped) ?? bare);
  }
  // Some clients give a file name in the form of RFC 8187, beside a plain one that has lost its accents.
  const [, filenameCharset, extended] = /^([^']+)'[^']*'(.*)$/.exec(found.get("filename*") ?? "") ?? [];
  const filename = extended === undefined ? found.get("filename") : unescaped(extended.replaceAll("+", "%2B"));
  return { name: found.get("name"), filename, filenameCharset };
}

/** A quote ends a value unless a backslash is before it and more of the value follows. */
const DISPOSITION_PARAMETER = /;[ \t]*([\w*-]+)[ \t]*=[ \t]*(?:"((?:\\"(?!;|$)|[^"])*)"|([^\s;"]*))/g;
