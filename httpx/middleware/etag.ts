import { countOption, knownOptions } from "../../loop/internal.ts";
import type { HttpMiddleware } from "../context.ts";
import { sha256Text } from "../http/digest.ts";
import { discard, withBody } from "../http/headers.ts";
import { isStreamed } from "../http/native.ts";

/** The options of `Httpx.etag`. */
export interface EtagOptions {
  /** The largest body to compute a tag for, in bytes. The default is 1 MiB. */
  readonly limit?: number;
}

/**
 * Tags the 200 answers to GET and HEAD, and answers 304 to a client that has the tag. A tag from the handler is kept. A
 * streamed body is passed on untagged, and never waited for.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Httpx } from "@tidewell/core/httpx";
 *
 * const app = Httpx.handler(() => new Response("same"), { middleware: [Httpx.etag()] });
 * const tag = (await app(new Request("http://localhost/"))).headers.get("etag")!;
 * assert.equal((await app(new Request("http://localhost/", { headers: { "if-none-match": tag } }))).status, 304);
 * ```
 */
export function etag(options: EtagOptions = {}): HttpMiddleware {
  knownOptions(options, ["limit"]);
  const limit = countOption("limit", options.limit, 1024 * 1024, 0);
  return (request, _context, next) => {
    if (request.method !== "GET" && request.method !== "HEAD") return next();
    const known = request.headers.get("if-none-match");
    return Promise.resolve(next()).then(async (answer) => {
      if (answer.status !== 200) return answer;
      const response = answer.headers.has("etag") ? answer : await tagged(answer, limit);
      const tag = response.headers.get("etag")?.replace(/^W\//, "");
      const tags: string[] = known?.match(/"[^"]*"/g) ?? [];
      if (tag === undefined || !(known === "*" || tags.includes(tag))) return response;
      discard(response);
      const unchanged = new Response(null, { status: 304, headers: response.headers });
      for (const name of ["type", "length", "encoding", "language"]) unchanged.headers.delete(`content-${name}`);
      return unchanged;
    });
  };
}

async function tagged(response: Response, limit: number): Promise<Response> {
  const streamed = isStreamed(response) ?? !(await isReady(response, limit));
  // An answer to HEAD that has no body would get another tag than GET.
  if (streamed || response.body === null) return response;
  const bytes = await response.arrayBuffer();
  const copy = withBody(response, bytes);
  if (bytes.byteLength > limit) return copy;
  copy.headers.set("etag", `"${(await sha256Text(bytes)).slice(0, 24)}"`);
  return copy;
}

/** Where the runtime does not tell a stream from text, a body counts as whole if a copy of it ends without waiting. */
async function isReady(response: Response, limit: number): Promise<boolean> {
  const reader = response.clone().body?.getReader();
  let timer: ReturnType<typeof setTimeout> | undefined;
  const later = new Promise<undefined>((resolve) => timer = setTimeout(() => resolve(undefined)));
  try {
    // Each piece counts for one byte more, so that empty ones without end are bounded too.
    for (let size = 0; reader && size <= limit + 1;) {
      const piece = await Promise.race([reader.read(), later]);
      if (piece === undefined || piece.done) return piece !== undefined;
      size += piece.value.length + 1;
    }
    return false;
  } finally {
    clearTimeout(timer);
    reader?.cancel().catch(() => {});
  }
}
