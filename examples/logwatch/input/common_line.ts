import type { Fields } from "./fields.ts";
import { readTime } from "./time.ts";

const QUOTED = /[^"\\]*(?:\\.[^"\\]*)*/.source;
/** The parts of a line in order, each with the reason to give where a line stops matching at it. */
const PARTS = [
  // A virtual host may come first, a proxy may list several clients, and a user's name may hold spaces.
  [
    /^(?:[\w.*-]+(?::\d+ +| +(?=[^\s,.:]*[.:])))?([^\s,\p{Cc}]{1,255})(?:, ?[^\s,]+)* +(?:\S+ +\S+|-(?: \S+){2,8}?) +(?=\[)/u
      .source,
    "it does not begin with a client, two fields and a [time]",
  ],
  [/\[(.{1,80}?)\](?= |$)/.source, "it has no time in brackets"],
  [` +"(${QUOTED})"`, "it has no request in quotes"],
  [/ +(\d{3})(?!\S)/.source, "it has no status of three digits"],
  [/ +(\d{1,15}|-)(?!\S)/.source, "it has no size"],
];
const upTo = (count: number): string => PARTS.slice(0, count).map(([pattern]) => pattern).join("");
// The user agent needs no closing quote, and anything may follow it.
const LINE = new RegExp(`${upTo(PARTS.length)}(?: +"${QUOTED}" +"(${QUOTED}))?`, "su");
const STEPS = PARTS.map(([, reason], index) => ({ pattern: new RegExp(upTo(index + 1), "su"), reason }));

/** Reads a line in the Common or Combined format, or returns the reason why it cannot. */
export function readCommonLine(line: string): Fields | string {
  const match = LINE.exec(line);
  if (!match) return STEPS.find(({ pattern }) => !pattern.test(line))!.reason;
  const [, client, when, request, status, size, agent] = match;
  const time = readTime(when);
  if (typeof time === "string") return time;
  const bytes = size === "-" ? 0 : Number(size);
  return { client, time, request: unquoted(request), status: Number(status), bytes, agent: agent && unquoted(agent) };
}

/** Apache writes `\"` and `\\` where nginx writes `\x22` and `\x5C`. Escaped control characters stay escaped. */
function unquoted(field: string): string {
  if (!field.includes("\\")) return field;
  return field.replace(/\\(["\\]|x22|x5c)/gi, (_, code) => code === '"' || code === "x22" ? '"' : "\\");
}
