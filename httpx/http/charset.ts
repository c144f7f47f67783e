import { HttpError } from "./errors.ts";

/** Turns bytes into text, or throws an `HttpError`. It never puts a replacement character in place of a byte. */
export type Decode = (bytes: Uint8Array) => string;

/**
 * Makes the decoder of a charset. It keeps a byte-order mark as text. `what` names the text in a refusal.
 *
 * @throws {HttpError} 415 for an unknown charset.
 */
export function strictDecoder(charset: string | undefined, what: string): Decode {
  // The platform reads ASCII as Windows-1252, which would garble the UTF-8 that is often sent under that name.
  const label = !charset || /^(?:us-)?ascii$/i.test(charset) ? "utf-8" : charset;
  let decoder: TextDecoder;
  try {
    decoder = new TextDecoder(label, { fatal: true, ignoreBOM: true });
  } catch (cause) {
    throw new HttpError(415, `The charset of the ${what} is unknown`, { cause });
  }
  return (bytes) => {
    try {
      return decoder.decode(bytes);
    } catch (cause) {
      throw new HttpError(400, `The ${what} is cut off, or is not text in its charset`, { cause });
    }
  };
}

const BYTE_ORDER_MARKS = { "utf-8": [0xef, 0xbb, 0xbf], "utf-16le": [0xff, 0xfe], "utf-16be": [0xfe, 0xff] };

/** Decodes a whole body. As in a browser, a byte-order mark overrules the charset, and is no part of the text. */
export function decodeBody(bytes: Uint8Array, charset: string | undefined): string {
  const declared = strictDecoder(charset, "body");
  for (const [marked, mark] of Object.entries(BYTE_ORDER_MARKS)) {
    if (mark.every((byte, at) => bytes[at] === byte)) return strictDecoder(marked, "body")(bytes.subarray(mark.length));
  }
  return declared(bytes);
}

/** The bytes of a header value, which the platform gives as one character each. */
export function bytesOf(byteString: string): Uint8Array {
  return Uint8Array.from(byteString, (character) => character.charCodeAt(0));
}

/** Reads a header value as UTF-8 if its bytes are that. Otherwise it stays Latin-1. */
export function headerAsUtf8(value: string): string {
  if (!/[\x80-\xff]/.test(value) || /[\u0100-\uffff]/.test(value)) return value;
  try {
    return new TextDecoder("utf-8", { fatal: true, ignoreBOM: true }).decode(bytesOf(value));
  } catch {
    return value;
  }
}
