import { knownSize, wasDecoded } from "./native.ts";

/** The name of a header, a method or a cookie. */
export const TOKEN = /^[\w!#$%&'*+.^`|~-]+$/;

/** The response, or a copy where its headers cannot be changed, as those of a redirect or a fetched response. */
export function editable(response: Response): Response {
  try {
    response.headers.delete("x-tidewell-probe");
    return response;
  } catch {
    return withBody(response, response.body);
  }
}

/** A response with the status and headers of another. */
export function withBody(response: Response, body: BodyInit | null): Response {
  const { status, statusText, headers } = response;
  const copy = new Response(body, { status, statusText, headers });
  if (!wasDecoded(response)) return copy;
  for (const name of ["content-encoding", "content-length"]) copy.headers.delete(name);
  return copy;
}

/** `fetch` can give a status, such as 999, that the constructor refuses. Such a response is handed over as it is. */
export function canCopy({ status }: Response): boolean {
  return status <= 599;
}

/** What a request that came from `Deno.serve` was sent in. */
export type Protocol = "HTTP/1" | "HTTP/2";

/**
 * The answer to HEAD: the headers of a response, its length where that is known, and no body. `Deno.serve` drops the
 * body by itself on HTTP/1.1 alone.
 */
export function withoutBody(response: Response, protocol?: Protocol): Response {
  const size = knownSize(response);
  if (response.body === null || !canCopy(response)) return response;
  discard(response);
  // Deno calls a missing body empty, 2.8 even against the header on HTTP/1. Before 2.9 a stream has no length on HTTP/2.
  const hasLength = size !== undefined || (response.headers.has("content-length") && !wasDecoded(response));
  const empty = protocol === "HTTP/1" || (protocol === "HTTP/2" && !hasLength)
    ? new ReadableStream({ start: (controller) => controller.close() })
    : null;
  const copy = withBody(response, empty);
  if (size !== undefined) copy.headers.set("content-length", String(size));
  return copy;
}

/** Whether a response is a stream of server-sent events, which has no end of its own. */
export function isEventStream(response: Response): boolean {
  return mediaType(response.headers.get("content-type")) === "text/event-stream";
}

/** Whether a request opens a WebSocket handshake. */
export function asksForWebSocket(request: Request): boolean {
  return /\bwebsocket\b/i.test(request.headers.get("upgrade") ?? "");
}

/** Adds a name to `Vary`, and keeps those that are there. */
export function vary(headers: Headers, name: string): void {
  const present = headers.get("vary")?.toLowerCase().split(",").map((part) => part.trim()) ?? [];
  if (!present.includes("*") && !present.includes(name.toLowerCase())) headers.append("vary", name);
}

/** The media type of a `Content-Type`, in lower case and without its parameters. */
export function mediaType(contentType: string | null): string {
  return (contentType ?? "").split(";", 1)[0].trim().toLowerCase();
}

/** Lets the producer of a body that nobody will read know it. */
export function discard(response: Response): void {
  response.body?.cancel().catch(() => {});
}

/** Goes on with a response at once if it is there, so that middleware around a synchronous handler makes no promise. */
export function withResponse(
  answer: Response | Promise<Response>,
  change: (response: Response) => Response | Promise<Response>,
): Response | Promise<Response> {
  return answer instanceof Response ? change(answer) : answer.then(change);
}
