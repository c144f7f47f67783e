// Whatever is printed may hold a user's text, so each line goes through `printable`.
import { chainOf } from "../cells/operator/internal.ts";
import { describe, plainly, printable } from "../loop/internal.ts";

/** What a command has to say, to a program and to a person. */
export interface Output {
  readonly json: unknown;
  readonly lines: ReadonlyArray<string>;
  /** Why a part of it was not done. */
  readonly faults?: ReadonlyArray<string>;
}

export function print({ json, lines }: Output, isJson: boolean): void {
  const shown = isJson ? JSON.stringify(json, storedPlainly, 2).split("\n") : lines;
  if (shown.length > 0) console.log("%s", shown.map(printable).join("\n"));
}

/** A column's heading, and what a row has under it. Numbers stand to the right. */
export type Column<Row> = readonly [heading: string, show: (row: Row) => string | number | undefined];

/** A longer text is printed whole, but does not widen its column. */
const WIDEST = 64;

/** The lines of a table. A column in which no row has anything is left out. */
export function table<Row>(rows: ReadonlyArray<Row>, columns: ReadonlyArray<Column<Row>>): string[] {
  const filled = columns.flatMap(([heading, show]) => {
    const values = rows.map(show);
    if (values.every((value) => value === undefined || value === "")) return [];
    const texts = [heading, ...values.map((value) => printable(String(value ?? "")))];
    const width = texts.reduce((most, text) => text.length > WIDEST ? most : Math.max(most, text.length), 0);
    const hasNumbers = values.some((value) => typeof value === "number");
    return [texts.map((text) => hasNumbers ? text.padStart(width) : text.padEnd(width))];
  });
  return (filled[0] ?? []).map((_, line) => filled.map((column) => column[line]).join("  ").trimEnd());
}

export function timeOf(time: number | undefined): string | undefined {
  if (time === 0) return "now";
  return time === undefined ? undefined : new Date(time).toISOString().replace(/\.\d+Z$/, "Z");
}

export function briefly(value: unknown, limit: number): string | undefined {
  return value === undefined ? undefined : describe(value, limit);
}

export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}

/** Writes what a store can hold and JSON cannot. */
function storedPlainly(key: string, value: unknown): unknown {
  if (value instanceof Error) return chainOf(value);
  return value instanceof Uint8Array ? [...value] : plainly(key, value);
}
