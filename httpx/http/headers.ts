import { wasDecoded } from "./native.ts";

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
  if (wasDecoded(response)) { for (const name of ["content-encoding", "content-length"]) copy.headers.delete(name); }
  return copy;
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
