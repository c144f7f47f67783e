/** One request, as a line of the log tells it. */
export interface Entry {
  /** The log that it is from. */
  readonly source: string;
  readonly client: string;
  /** Milliseconds since 1970. */
  readonly time: number;
  /** Undefined, like `path`, where the client sent no request line that makes sense. */
  readonly method: string | undefined;
  /** Without the query. */
  readonly path: string | undefined;
  readonly status: number;
  readonly bytes: number;
  readonly agent: string | undefined;
}

export const EXPECTED_FORMAT = "the Common or Combined Log Format of Apache and nginx, such as\n" +
  '  192.0.2.1 - - [10/Oct/2025:13:55:36 +0000] "GET /index.html HTTP/1.1" 200 2326';

/** A longer path or user agent is cut to this many characters and `…`, so that a full table has a known size. */
export const MAX_TEXT = 1024;

/** Whether a time comes from a clock that has run wild. One such line would make all that follow seem old. */
export const isFarAhead = (time: number, now: number): boolean => time > now + 86_400_000;

const QUOTED = /[^"\\]*(?:\\.[^"\\]*)*/.source;
/** The parts of a line in order, each with the reason to give where a line stops matching at it. */
const PARTS = [
  // Apache's vhost_combined puts `host:port` first, a proxy may list several clients, and a user's name may hold spaces.
  [
    /^(?:[\w.-]+:\d+ +)?([^\s,\p{Cc}]{1,255})(?:, ?[^\s,]+)* +(?:\S+ +\S+|-(?: \S+){2,8}?) +(?=\[)/u.source,
    "it does not begin with a client, two fields and a [time]",
  ],
  [
    /\[(\d\d?\/\w{3}\/\d{4}:\d\d:\d\d):(\d\d)(?:\.\d+)? ([+-]\d{4})\]/.source,
    "its time is not like [10/Oct/2025:13:55:36 +0000]",
  ],
  [` +"(${QUOTED})"`, "it has no request in quotes"],
  [/ +(\d{3})(?!\S)/.source, "it has no status of three digits"],
  [/ +(\d{1,15}|-)(?!\S)/.source, "it has no size"],
];
const upTo = (count: number): string => PARTS.slice(0, count).map(([pattern]) => pattern).join("");
// The user agent needs no closing quote, and anything may follow it.
const LINE = new RegExp(`${upTo(PARTS.length)}(?: +"${QUOTED}" +"(${QUOTED}))?`, "su");
const STEPS = PARTS.map(([, reason], index) => ({ pattern: new RegExp(upTo(index + 1), "su"), reason }));
const REQUEST = /^([A-Za-z_-]{1,24}) +([^?]+?)(?:\?| HTTP\/[\d.]+$|$)/s;
const MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];

/** Reads a line in the Common or Combined format, or gives the reason why it cannot. */
export function parseEntry(line: string, source = ""): Entry | string {
  const match = LINE.exec(line);
  if (!match) return STEPS.find(({ pattern }) => !pattern.test(line))!.reason;
  const [, client, minute, second, zone, request, status, size, agent] = match;
  const time = startOf(minute, zone) + Number(second) * 1000;
  if (Number.isNaN(time) || Number(second) > 60) return "its time does not exist";
  const asked = REQUEST.exec(request);
  return {
    source,
    client: detached(client),
    time,
    method: asked ? detached(asked[1]) : undefined,
    path: asked ? unquoted(asked[2]) : undefined,
    status: Number(status),
    bytes: size === "-" ? 0 : Number(size),
    agent: agent && agent !== "-" ? unquoted(agent) : undefined,
  };
}

/** Most lines are in the same minute as the line before. */
let last = { minute: "", zone: "", time: NaN };

function startOf(minute: string, zone: string): number {
  if (minute === last.minute && zone === last.zone) return last.time;
  const [day, name, year, hours, minutes] = minute.split(/[/:]/);
  const month = MONTHS.indexOf(name.toLowerCase());
  const date = new Date(Date.UTC(+year, month, +day, +hours, +minutes));
  const exists = date.getUTCMonth() === month && date.getUTCDate() === +day && +minutes < 60;
  const offset = (Math.trunc(+zone / 100) * 60 + +zone % 100) * 60_000;
  last = { minute, zone, time: exists ? date.getTime() - offset : NaN };
  return last.time;
}

/** Apache writes `\"` and `\\` where nginx writes `\x22` and `\x5C`. Escaped control characters stay escaped. */
function unquoted(field: string): string {
  const text = field.includes("\\")
    ? field.replace(/\\(["\\]|x22|x5c)/gi, (_, code) => code === '"' || code === "x22" ? '"' : "\\")
    : field;
  return detached(text.length > MAX_TEXT ? `${text.slice(0, MAX_TEXT)}…` : text);
}

/** A copy. V8 would otherwise keep a whole chunk of the file alive for each piece of it in a table. */
function detached(text: string): string {
  return (" " + text).slice(1);
}
