import { HttpError } from "../mod.ts";

/** What the table of cells can be sorted by. The first is the default. */
const SORTS = ["fill", "id", "environment", "status", "rate", "processed", "failures", "deadLetters"] as const;

/** Which part of a sample a viewer wants to see. */
export interface Query {
  /** The environment to draw, and the cell in it whose neighbourhood to draw. */
  readonly environment: string | undefined;
  readonly focus: string | undefined;
  readonly search: string;
  readonly sort: typeof SORTS[number];
  readonly order: "desc" | "asc";
  readonly offset: number;
  readonly limit: number;
}

/** Reads a query string. It throws a 400 that names what is wrong. */
export function readQuery(query: URLSearchParams): Query {
  const choice = <const Choice extends string>(name: string, choices: ReadonlyArray<Choice>): Choice => {
    const chosen = choices.find((one) => one === (query.get(name) ?? choices[0]));
    if (chosen === undefined) throw new HttpError(400, `"${name}" must be one of ${choices.join(", ")}`);
    return chosen;
  };
  const count = (name: string, fallback: number, most: number): number => {
    const text = query.get(name) ?? String(fallback);
    if (/^\d+$/.test(text) && Number(text) <= most) return Number(text);
    throw new HttpError(400, `"${name}" must be a whole number from 0 to ${most}`);
  };
  return {
    environment: query.get("environment") ?? undefined,
    focus: query.get("focus") ?? undefined,
    search: query.get("search") ?? "",
    sort: choice("sort", SORTS),
    order: choice("order", ["desc", "asc"]),
    offset: count("offset", 0, Number.MAX_SAFE_INTEGER),
    limit: count("limit", 100, 1000),
  };
}
