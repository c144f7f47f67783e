// The spellings of a time in a log. `Date.parse` would guess: it takes the machine's zone for a missing one, reads
// 01/02/2025 the American way, and turns 31 April into 1 May.

const MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];

/** A date, a time of day with or without a fraction, and the rest. A weekday may come first. */
const PARTS = /^(?:[a-z]{3}, )?(\d+)[-/. ](\w+)[-/. ](\d+)[T: ](\d\d?):(\d\d):(\d\d)(?:[.,](\d+))? ?(.*)$/i;
/** Go and Java put the zone's name after its offset. */
const ZONE = /^(?:Z|UTC|GMT|(?:UTC|GMT)?([+-])([01]\d|2[0-3])(?::?([0-5]\d))?(?: [a-z]+|\[[\w/+-]+\])?)$/i;
const SINCE_1970 = /^\d{9,19}(?:\.\d+)?$/;

/** Most lines have the time of the line before. */
let last: { text: string; time: number | string } | undefined;

/** Reads a time as milliseconds since 1970, or returns the reason why it cannot. */
export function readTime(text: string): number | string {
  if (text !== last?.text) last = { text, time: SINCE_1970.test(text) ? fromNumber(text) : fromDate(text) };
  return typeof last.time === "number" ? last.time : `its time "${text.slice(0, 60)}" ${last.time}`;
}

/** A number counts seconds, milliseconds, microseconds or nanoseconds: its size tells which. */
function fromNumber(text: string): number {
  let millis = Number(text) * 1000;
  while (millis >= 1e13) millis /= 1000;
  return Math.round(millis);
}

function fromDate(text: string): number | string {
  const parts = PARTS.exec(text);
  if (!parts) return "is not like 10/Oct/2025:13:55:36 +0000 or 2025-10-10T13:55:36Z";
  const [, first, middle, third, hours, minutes, seconds, fraction = "", zone] = parts;
  const [year, day] = first.length === 4 ? [first, third] : [third, first];
  const isNamed = !/^\d+$/.test(middle);
  if (year.length !== 4) return "has no year of four digits";
  if (first.length !== 4 && !isNamed) return "may have the day or the month first. Log it as in 2025-10-31";
  if (zone === "") return "has no zone. Log it with its offset, as in +0200 or Z";
  const offset = offsetOf(zone);
  if (offset === undefined) return "has a zone that is ambiguous or unknown. Log its offset, as in +0200 or Z";

  const month = isNamed ? MONTHS.indexOf(middle.toLowerCase()) : +middle - 1;
  const date = new Date(Date.UTC(+year, month, +day, +hours, +minutes));
  const exists = date.getUTCMonth() === month && date.getUTCDate() === +day && +minutes < 60 && +seconds <= 60;
  if (!exists) return "does not exist";
  return date.getTime() + +seconds * 1000 + +fraction.padEnd(3, "0").slice(0, 3) - offset;
}

function offsetOf(zone: string): number | undefined {
  const parts = ZONE.exec(zone);
  if (!parts) return undefined;
  const [, sign, hours = 0, minutes = 0] = parts;
  return (sign === "-" ? -1 : 1) * (+hours * 60 + +minutes) * 60_000;
}
