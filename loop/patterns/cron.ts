/** Cron lines. `croner` finds the matching dates on a clock without a zone, and this file places them in one. */
import { Cron } from "croner";
import { DateTime } from "../effect.ts";
import { InvalidOption } from "../base/errors.ts";

const DAY = 86_400_000;

const SHORTHANDS = new Map([
  ["@yearly", "0 0 1 1 *"],
  ["@annually", "0 0 1 1 *"],
  ["@monthly", "0 0 1 * *"],
  ["@weekly", "0 0 * * 0"],
  ["@daily", "0 0 * * *"],
  ["@midnight", "0 0 * * *"],
  ["@hourly", "0 * * * *"],
]);

/** The six fields, and how many values each has. */
const FIELDS: ReadonlyArray<readonly [name: string, values: number]> = [
  ["second", 60],
  ["minute", 60],
  ["hour", 24],
  ["day of the month", 31],
  ["month", 12],
  ["day of the week", 7],
];

const WEEKDAYS = ["sunday", "monday", "tuesday", "wednesday", "thursday", "friday", "saturday"];
const MONTHS = "january february march april may june july august september october november december".split(" ");

/** Whether a text is meant as a cron line. That has five or six fields or is a name, where a duration has two words. */
export function isCronLine(when: unknown): boolean {
  return typeof when === "string" && (when.trim().startsWith("@") || when.trim().split(/\s+/).length > 2);
}

/** A cron line in a time zone. Its constructor throws `InvalidOption`. */
export class CronLine {
  /**
   * A line whose hour or minute begins with `*` is an interval, as in Vixie cron: it keeps its beat through an hour that
   * the clock repeats. Any other line names times of day, and each of those comes once.
   */
  readonly isInterval: boolean;
  readonly #dates: Cron;
  readonly #timeZone: DateTime.TimeZone;

  constructor(option: string, line: string, timeZone: string | undefined) {
    this.#timeZone = zoneOption(timeZone);
    const fields = fieldsOf(option, line);
    this.isInterval = fields[1].startsWith("*") || fields[2].startsWith("*");
    this.#dates = datesOf(fields);
    if (this.#dates.nextRun(new Date(0)) === null) {
      throw new InvalidOption(option, "a cron line whose day exists in its month", line);
    }
  }

  /** The first of its times after this one. A time that the clock skips comes later by as much as the clock jumps. */
  next(after: number): number {
    while (true) {
      // Near a change of the clock there are two offsets. Each gives a candidate, which may not hold.
      const offsets = [this.#offsetAt(after - DAY), this.#offsetAt(after + 2 * DAY)];
      const times = offsets.map((offset) => this.#dates.nextRun(new Date(after + offset))!.getTime() - offset);
      const first = Math.min(...times);
      if (first > after + DAY) after = first - DAY / 2;
      else if (offsets.some((offset, index) => times[index] === first && this.#isAt(first + offset, first))) {
        return first;
      } else after = first;
    }
  }

  #offsetAt(time: number): number {
    return DateTime.zonedOffset(DateTime.makeZonedUnsafe(time, { timeZone: this.#timeZone }));
  }

  /** Whether `time` is when a reading of the zone's clock has its turn. */
  #isAt(reading: number, time: number): boolean {
    const placed = (disambiguation: "compatible" | "later"): number => {
      const options = { timeZone: this.#timeZone, adjustForTimeZone: true, disambiguation };
      return DateTime.makeZonedUnsafe(reading, options).epochMilliseconds;
    };
    return placed("compatible") === time || (this.isInterval && placed("later") === time);
  }
}

function zoneOption(timeZone: string | undefined): DateTime.TimeZone {
  if (timeZone === undefined) return DateTime.zoneMakeLocal();
  const zone = typeof timeZone === "string" ? DateTime.zoneFromString(timeZone) : undefined;
  if (zone?._tag === "Some") return zone.value;
  throw new InvalidOption("timeZone", 'a time zone, such as "Europe/Berlin"', timeZone);
}

/** The six fields of a line, as `croner` spells them. Each is tried alone, so that a refusal can name it. */
function fieldsOf(option: string, line: string): string[] {
  const text = line.trim().toLowerCase();
  const given = (SHORTHANDS.get(text) ?? text).split(/\s+/);
  if (given.length === 5) given.unshift("0");
  if (given.length !== 6) {
    const expected = `a cron line of five or six fields, or one of ${[...SHORTHANDS.keys()].join(", ")}`;
    throw new InvalidOption(option, expected, line);
  }
  return FIELDS.map(([name, values], place) => {
    const items = given[place].replace(/^\?$/, "*").split(",");
    const field = items.map((item) => respell(item, place, values)).join(",");
    try {
      datesOf(FIELDS.map((_, index) => index === place ? field : "*"));
      return field;
    } catch {
      throw new InvalidOption(
        option,
        `a cron line with a valid ${name} (${JSON.stringify(given[place])} is none)`,
        line,
      );
    }
  });
}

/** Takes what crontab does and `croner` does not: longer names, a step past the field's end, and days past Sunday. */
function respell(item: string, place: number, values: number): string {
  const [names, firstNumber] = place === 5 ? [WEEKDAYS, 0] : place === 4 ? [MONTHS, 1] : [[], 0];
  const numeric = item
    .replace(/[a-z]{3,}/g, (word) => {
      const index = names.findIndex((name) => name.startsWith(word));
      return index < 0 ? word : `${index + firstNumber}`;
    })
    .replace(/(?<=\/)\d+$/, (step) => `${Math.min(Number(step), values)}`);
  const [, from, to, step = "1"] = /^([0-7])-([0-7])(?:\/([1-7]))?$/.exec(numeric) ?? [];
  if (place !== 5 || !(from > to)) return numeric;
  const days: number[] = [];
  for (let day = Number(from); day <= Number(to) + 7; day += Number(step)) days.push(day % 7);
  return days.join(",");
}

function datesOf(fields: ReadonlyArray<string>): Cron {
  // As in crontab, either of the two days is enough, unless one of them begins with `*`.
  const domAndDow = fields[3].startsWith("*") || fields[5].startsWith("*");
  // `croner` would take a text with a colon for a single date.
  return new Cron(fields.join(" ").replaceAll(":", "!"), { utcOffset: 0, sloppyRanges: true, domAndDow });
}
