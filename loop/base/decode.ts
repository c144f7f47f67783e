let encodings: Promise<typeof import("@exodus/bytes/encoding-lite.js")> | undefined;

/** The encoding that a text's byte-order mark names, if it has one. The library is loaded on first use. */
export async function markedEncoding(bytes: Uint8Array): Promise<string | null> {
  encodings ??= import("@exodus/bytes/encoding-lite.js");
  return (await encodings).getBOMEncoding(bytes);
}
