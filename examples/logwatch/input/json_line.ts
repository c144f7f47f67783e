import type { Fields } from "./fields.ts";
import { readTime } from "./time.ts";

type Json = Record<string, unknown>;

/** Where each field may be. nginx has no JSON format of its own, and people name the keys after its variables. */
const KEYS = {
  client: ["client_ip", "remote_ip", "remote_addr"],
  time: ["ts", "time_iso8601", "time_local", "msec", "time", "timestamp", "@timestamp"],
  method: ["method", "request_method"],
  target: ["request_uri", "uri", "path"],
  status: ["status"],
  bytes: ["size", "body_bytes_sent", "bytes_sent", "bytes"],
  agent: ["http_user_agent", "user_agent"],
};

/** Reads a JSON line of Caddy or nginx, or returns the reason why it cannot. */
export function readJsonLine(line: string): Fields | string {
  const record = parse(line);
  if (record === undefined) return "it is not whole JSON";
  // Caddy keeps the request's fields in an object, where nginx has the request line.
  const request = objectOf(record.request);
  const find = (field: keyof typeof KEYS): string | undefined =>
    KEYS[field].map((key) => textOf(request[key] ?? record[key])).find((text) => text !== undefined);
  const lacks = (what: string, field: keyof typeof KEYS): string =>
    `its JSON has no ${what} in ${KEYS[field].join(", ")}`;

  const client = find("client")?.replace(/^(?:([\d.]+)|\[(.+)\]):\d+$/, "$1$2");
  if (!client || !/^[^\s,\p{Cc}]{1,255}$/u.test(client)) return lacks("client", "client");
  const when = find("time");
  // Apache's `%t` brings its brackets along.
  const time = when === undefined ? lacks("time", "time") : readTime(when.replace(/^\[(.*)\]$/, "$1"));
  if (typeof time === "string") return time;
  const status = find("status") ?? "";
  if (!/^(?:\d{3}|0)$/.test(status)) return "its JSON has no status of three digits";
  const bytes = find("bytes") ?? "";
  if (!/^(?:\d{1,15}|-)$/.test(bytes)) return lacks("size", "bytes");
  const agents = objectOf(request.headers)["User-Agent"];
  return {
    client,
    time,
    request: textOf(record.request) ?? `${find("method") ?? "-"} ${find("target") ?? ""}`,
    status: Number(status),
    bytes: Number(bytes) || 0,
    agent: textOf(Array.isArray(agents) ? agents[0] : undefined) ?? find("agent"),
  };
}

function parse(line: string): Json | undefined {
  // Without `escape=json` nginx writes `\x22`, which JSON lacks. Other bytes stay escaped, as in a Common line.
  const mend = (escape: string, hex?: string): string =>
    hex === undefined ? escape : /22|5c/i.test(hex) ? `\\u00${hex}` : `\\${escape}`;
  try {
    return JSON.parse(line.includes("\\x") ? line.replace(/\\x([\da-f]{2})|\\./gi, mend) : line);
  } catch {
    return undefined;
  }
}

function objectOf(value: unknown): Json {
  return typeof value === "object" && value !== null ? value as Json : {};
}

function textOf(value: unknown): string | undefined {
  return typeof value === "number" || (typeof value === "string" && value !== "") ? String(value) : undefined;
}
