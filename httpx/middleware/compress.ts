import { countOption, knownOptions } from "../../loop/internal.ts";
import type { HttpMiddleware } from "../context.ts";
import { type Coding, compressed, gzipped } from "../http/compression.ts";
import { isEventStream, mediaType, vary, withBody, withResponse } from "../http/headers.ts";
import { isStreamed, knownSize } from "../http/native.ts";
import { preferredCoding } from "../http/preferences.ts";

/** The options of `Httpx.compress`. */
export interface CompressOptions {
  /**
   * The smallest body to compress, in bytes. A stream of unknown length is always compressed.
   * @default 1024
   */
  readonly threshold?: number;
}

/** Text in any form. Most other types are compressed already. */
const COMPRESSIBLE = /^text\/|[/+](?:json|xml|yaml)$|^application\/(?:javascript|wasm|x-ndjson|jsonl)$|^font\/[ot]tf$/;

/**
 * Compresses text with Brotli or gzip, as the client prefers. A streamed body is gzipped piece by piece, and none is
 * held back. Event streams, ranges and answers marked `no-transform` are left alone.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Httpx } from "@tidewell/core/httpx";
 *
 * const app = Httpx.handler(() => new Response("tea ".repeat(1000)), { middleware: [Httpx.compress()] });
 * const response = await app(new Request("http://localhost/", { headers: { "accept-encoding": "gzip" } }));
 * assert.equal(response.headers.get("content-encoding"), "gzip");
 * ```
 *
 * @throws {InvalidOption} For a threshold that is no whole number.
 */
export function compress(options: CompressOptions = {}): HttpMiddleware {
  knownOptions(options, ["threshold"]);
  const threshold = countOption("threshold", options.threshold, 1024, 0);
  return (request, _context, next) => {
    const accepted = request.headers.get("accept-encoding");
    const knownTags = request.headers.get("if-none-match");
    return withResponse(next(), (response) => {
      if (response.status === 304) return notModified(response, accepted, knownTags);
      const size = knownSize(response) ?? Number(response.headers.get("content-length") ?? Infinity);
      if (size < threshold || !isCompressible(response)) return response;
      vary(response.headers, "Accept-Encoding");
      const whole = isStreamed(response) === false;
      const coding = preferredCoding<Coding>(accepted, whole ? ["br", "gzip"] : ["gzip"]);
      return coding === undefined || response.body === null ? response : encoded(response, coding, whole);
    });
  };
}

/** A 304 has no type or size to judge by. The answer that it stands for was compressed unless its tag is still strong. */
function notModified(response: Response, accepted: string | null, knownTags: string | null): Response {
  vary(response.headers, "Accept-Encoding");
  const knowsStrongTag = knownTags?.match(/(?:W\/)?"[^"]*"/g)?.some((tag) => tag === response.headers.get("etag"));
  if (!knowsStrongTag && preferredCoding(accepted, ["br", "gzip"]) !== undefined) weakenTag(response.headers);
  return response;
}

function isCompressible(response: Response): boolean {
  const { status, headers } = response;
  if (status < 200 || status > 599 || headers.has("content-encoding") || headers.has("content-range")) return false;
  if (isEventStream(response) || /\bno-transform\b/i.test(headers.get("cache-control") ?? "")) return false;
  return COMPRESSIBLE.test(mediaType(headers.get("content-type")));
}

async function encoded(response: Response, coding: Coding, whole: boolean): Promise<Response> {
  const body = whole ? await compressed(await response.bytes(), coding) : await gzipped(response.body!);
  const copy = withBody(response, body);
  copy.headers.set("content-encoding", coding);
  // These describe the bytes as they were.
  for (const name of ["content-length", "accept-ranges", "content-digest", "repr-digest"]) copy.headers.delete(name);
  weakenTag(copy.headers);
  return copy;
}

function weakenTag(headers: Headers): void {
  const tag = headers.get("etag");
  if (tag?.startsWith('"')) headers.set("etag", `W/${tag}`);
}
