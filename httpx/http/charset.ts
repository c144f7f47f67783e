import { markedEncoding } from "../../loop/internal.ts";
import { HttpError } from "./errors.ts";

/** Turns bytes into text, or throws an `HttpError`. It never puts a replacement character in place of a byte. */
export type Decode = (bytes: Uint8Array) => string;

/**
 * Makes the decoder of a charset. A field keeps a byte-order mark as text. `what` names the text in a refusal.
 *
 * @throws {HttpError} 415 for an unknown charset.
 */
export function strictDecoder(charset: string | undefined, what: string, keepsMark = true): Decode {
  // The platform reads ASCII as Windows-1252, which would garble the UTF-8 that is often sent under that name.
  const label = !charset || /^(?:us-)?ascii$/i.test(charset) ? "utf-8" : charset;
  let decoder: TextDecoder;
  try {
    decoder = new TextDecoder(label, { fatal: true, ignoreBOM: keepsMark });
  } catch (cause) {
    throw new HttpError(415, `The charset of the ${what} is unknown`, { cause });
  }
  return (bytes) => {
    try {
      return decoder.decode(bytes);
    } catch (cause) {
      throw new HttpError(
        400,
        `The ${what} is not valid ${decoder.encoding.toUpperCase()}. Send it whole, and name its charset`,
        { cause },
      );
    }
  };
}

/** Decodes a whole body. As in a browser, a byte-order mark overrules the charset, and is no part of the text. */
export async function decodeBody(bytes: Uint8Array, charset: string | undefined): Promise<string> {
  const marked = await markedEncoding(bytes);
  const text = strictDecoder(marked ?? charset, "body", false)(bytes);
  // The mark of UTF-32 is that of UTF-16 and a zero.
  if (marked === "utf-16le" && text.startsWith("\0")) throw new HttpError(415, "A body cannot be in UTF-32");
  return text;
}

/** The bytes of a header value, which the platform gives as one character each. */
export function bytesOf(byteString: string): Uint8Array {
  return Uint8Array.from(byteString, (character) => character.charCodeAt(0));
}
