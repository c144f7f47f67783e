import type { Fields } from "./fields.ts";

const TIME = /(\d\d?\/\w{3}\/\d{4}:\d\d:\d\d):(\d\d)(?:\.\d+)? ([+-]\d{4})/.source;
const QUOTED = /[^"\\]*(?:\\.[^"\\]*)*/.source;
/** The parts of a line in order, each with the reason to give where a line stops matching at it. */
const PARTS = [
  // A virtual host may come first, a proxy may list several clients, and a user's name may hold spaces.
  [
    /^(?:[\w.*-]+(?::\d+ +| +(?=[^\s,.:]*[.:])))?([^\s,\p{Cc}]{1,255})(?:, ?[^\s,]+)* +(?:\S+ +\S+|-(?: \S+){2,8}?) +(?=\[)/u
      .source,
    "it does not begin with a client, two fields and a [time]",
  ],
  [
    `\\[${TIME}\\]`,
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
const TIME_ALONE = new RegExp(`^\\[?${TIME}\\]?$`);
const MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];

/** Reads a line in the Common or Combined format, or returns the reason why it cannot. */
export function readCommonLine(line: string): Fields | string {
  const match = LINE.exec(line);
  if (!match) return STEPS.find(({ pattern }) => !pattern.test(line))!.reason;
  const [, client, minute, second, zone, request, status, size, agent] = match;
  const time = timeOf(minute, second, zone);
  if (Number.isNaN(time)) return "its time does not exist";
  const bytes = size === "-" ? 0 : Number(size);
  return { client, time, request: unquoted(request), status: Number(status), bytes, agent: agent && unquoted(agent) };
}

/** Reads a time such as `10/Oct/2025:13:55:36 +0000`. Anything else is NaN. */
export function readCommonTime(text: string): number {
  const match = TIME_ALONE.exec(text);
  return match ? timeOf(match[1], match[2], match[3]) : NaN;
}

function timeOf(minute: string, second: string, zone: string): number {
  return Number(second) > 60 ? NaN : startOf(minute, zone) + Number(second) * 1000;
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
  if (!field.includes("\\")) return field;
  return field.replace(/\\(["\\]|x22|x5c)/gi, (_, code) => code === '"' || code === "x22" ? '"' : "\\");
}
