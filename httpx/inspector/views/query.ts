import { HttpError } from "../../mod.ts";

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

/** Reads a query string. It throws a 400 that names what is wrong, as the functions below do. */
export function readQuery(query: URLSearchParams): Query {
  return {
    environment: query.get("environment") ?? undefined,
    focus: query.get("focus") ?? undefined,
    search: query.get("search")?.trim() ?? "",
    sort: choiceIn(query, "sort", SORTS),
    order: choiceIn(query, "order", ["desc", "asc"]),
    offset: countIn(query, "offset", 0, Number.MAX_SAFE_INTEGER),
    limit: countIn(query, "limit", 100, 1000),
  };
}

/** The first choice is the default. */
export function choiceIn<const Choice extends string>(
  query: URLSearchParams,
  name: string,
  choices: ReadonlyArray<Choice>,
): Choice {
  const chosen = choices.find((one) => one === (query.get(name) ?? choices[0]));
  if (chosen === undefined) throw new HttpError(400, `"${name}" must be one of ${choices.join(", ")}`);
  return chosen;
}

export function countIn(query: URLSearchParams, name: string, fallback: number, most: number): number {
  const text = query.get(name) ?? String(fallback);
  if (/^\d+$/.test(text) && Number(text) <= most) return Number(text);
  throw new HttpError(400, `"${name}" must be a whole number from 0 to ${most}`);
}
