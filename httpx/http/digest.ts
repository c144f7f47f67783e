import { Buffer } from "node:buffer";

/** The SHA-256 of some bytes, or of a text in UTF-8. */
export async function sha256(data: ArrayBuffer | string): Promise<Uint8Array> {
  const bytes = typeof data === "string" ? new TextEncoder().encode(data) : data;
  return new Uint8Array(await crypto.subtle.digest("SHA-256", bytes));
}

/** The SHA-256 of some bytes or a text, in Base64. */
export async function sha256Text(data: ArrayBuffer | string): Promise<string> {
  return Buffer.from(await sha256(data)).toString("base64");
}
