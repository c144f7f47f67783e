import assert from "node:assert/strict";
import { CronLine } from "../../../loop/patterns/cron.ts";

function timesOf(line: string, zone: string, from: string, count: number) {
  const cron = new CronLine("when", line, zone);
  let time = Date.parse(from);
  return Array.from({ length: count }, () => new Date(time = cron.next(time)).toISOString());
}

Deno.test("the days of a line may be spelled as crontab and Quartz spell them", () => {
  // The 1st of January 2027 is a Friday.
  const cases = {
    "0 0 * * sat-sun": "01-02 01-03 01-09",
    "0 0 * * 6-0": "01-02 01-03 01-09",
    "0 0 * * Fri-Mon/2": "01-03 01-08 01-10",
    "0 0 * * 7": "01-03 01-10 01-17",
    "0 0 * * Monday,THURS": "01-04 01-07 01-11",
    "0 0 1 february-apr *": "02-01 03-01 04-01",
    "0 0 13 * 5": "01-08 01-13 01-15",
    "0 0 */2 * 1": "01-11 01-25 02-01",
    "0\t0  */40 * *": "02-01 03-01 04-01",
    "0 0 6 ? * TUE": "01-05 01-12 01-19",
    "0 0 L * ?": "01-31 02-28 03-31",
    "0 0 * * tue#1": "01-05 02-02 03-02",
    "0 0 * * 5L": "01-29 02-26 03-26",
    "0 0 10W * *": "01-11 02-10 03-10",
  };
  for (const [line, days] of Object.entries(cases)) {
    assert.equal(timesOf(line, "UTC", "2027-01-01T12:00Z", 3).map((it) => it.slice(5, 10)).join(" "), days, line);
  }
});

Deno.test("a refusal names the field", () => {
  const cases = {
    "61 * * * *": /minute \("61"/,
    "0 22-2 * * *": /hour/,
    "0 0 L-2 * *": /day of the month/,
    "0 0 * smarch *": /month \("smarch"/,
    "0 0 * * 8": /day of the week/,
    "1:2 * * * *": /minute/,
    "0 0 30 2 *": /day exists/,
    "* * * *": /five or six fields/,
  };
  for (const [line, message] of Object.entries(cases)) {
    assert.throws(() => new CronLine("when", line, "UTC"), { message });
  }
});

Deno.test("each time in a skipped hour comes later, and a time of day in a repeated hour comes once", () => {
  const clock = (line: string, from: string, count: number, zone = "Europe/Berlin") =>
    timesOf(line, zone, from, count).map((it) => it.slice(11, 16)).join(" ");
  assert.equal(clock("15,45 2 * * *", "2027-03-27T23:00Z", 3), "01:15 01:45 00:15");
  assert.equal(clock("30 2 * * *", "2027-03-28T01:10Z", 1), "01:30");
  assert.equal(clock("*/20 2 * * *", "2027-03-27T23:00Z", 3), "01:00 01:20 01:40");
  assert.equal(clock("*/30 * * * *", "2027-03-28T00:10Z", 4), "00:30 01:00 01:30 02:00");
  assert.equal(clock("5,30 2,3 * * *", "2027-10-31T00:10Z", 3), "00:30 02:05 02:30");
  assert.equal(clock("5,30 2,3 * * *", "2027-10-31T01:10Z", 1), "02:05");
  assert.equal(clock("15 2 * * *", "2027-10-02T12:00Z", 2, "Australia/Lord_Howe"), "15:45 15:15");
  assert.equal(clock("0 3 1 7 *", "2027-01-01T00:00Z", 1), "01:00");
  assert.equal(clock("0 3 * * *", "2027-01-01T00:00Z", 1, "+05:30"), "21:30");
});
