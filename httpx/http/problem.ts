import type { HttpError } from "./errors.ts";

const TITLES: Readonly<Record<number, string>> = {
  400: "Bad Request",
  401: "Unauthorized",
  402: "Payment Required",
  403: "Forbidden",
  404: "Not Found",
  405: "Method Not Allowed",
  406: "Not Acceptable",
  408: "Request Timeout",
  409: "Conflict",
  410: "Gone",
  412: "Precondition Failed",
  413: "Content Too Large",
  415: "Unsupported Media Type",
  422: "Unprocessable Content",
  426: "Upgrade Required",
  428: "Precondition Required",
  429: "Too Many Requests",
  499: "Client Closed Request",
  500: "Internal Server Error",
  501: "Not Implemented",
  502: "Bad Gateway",
  503: "Service Unavailable",
  504: "Gateway Timeout",
  507: "Insufficient Storage",
};

/** An answer as `application/problem+json`. Refusals use it directly, since making an error costs a stack trace. */
export function problem(
  status: number,
  detail?: string,
  { headers = {}, extensions }: Partial<Pick<HttpError, "headers" | "extensions">> = {},
): Response {
  const title = TITLES[status] ?? (status < 500 ? "Client Error" : "Server Error");
  const safe = Object.entries(headers).map(([name, value]): [string, string] => [name, headerText(value)]);
  return new Response(JSON.stringify({ title, detail, ...extensions, status }), {
    status,
    headers: [["content-type", "application/problem+json"], ...safe],
  });
}

/** Percent-encodes whatever a header value cannot hold, so that a line break stays data. */
function headerText(value: string): string {
  return String(value).toWellFormed().replace(/[^\x20-\x7e]+/g, encodeURIComponent);
}
