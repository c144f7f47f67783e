import { InvalidOption } from "../../loop/mod.ts";
import type { RouteParams } from "../context.ts";
import { decoded } from "../http/percent.ts";
import type { SegmentMatcher } from "./route_scope.ts";

type NameIn<Part> = Part extends `:${infer Name}` ? Name
  : Part extends `{${infer Name}}` ? Name
  : Part extends "*" ? never
  : Part extends `*${infer Name}` ? Name
  : never;

type NamesIn<Pattern> = Pattern extends `${infer Part}/${infer Rest}` ? NameIn<Part> | NamesIn<Rest> : NameIn<Pattern>;

/** The parameters of a pattern: `PatternParams<"/users/:id">` is `{ id: string }`. */
export type PatternParams<Pattern> = string extends Pattern ? RouteParams
  : { readonly [Name in NamesIn<Pattern>]: string };

/** A pattern, taken apart. */
export interface Pattern {
  readonly steps: ReadonlyArray<SegmentMatcher>;
  /** The name of the final `*rest`, which is empty for a bare `*`. */
  readonly rest: string | undefined;
  /** Whether it ends in a slash. */
  readonly slash: boolean;
}

const NAME = /^(?!__proto__$)[\p{L}\p{N}_$-]+$/u;

/** The parts of a path that are not empty. */
export function partsOf(path: string): string[] {
  return path.split("/").filter((part) => part !== "");
}

/** Reads a pattern. It throws `InvalidOption`. */
export function parsePattern(pattern: string): Pattern {
  const refusal = (expected: string): InvalidOption => new InvalidOption("pattern", expected, pattern);
  if (typeof pattern !== "string") throw refusal("a string");
  const steps: SegmentMatcher[] = [];
  const names = new Set<string>();
  let rest: string | undefined;
  for (const part of partsOf(pattern)) {
    if (rest !== undefined) throw refusal("a path with its *rest at the end");
    const name = /^[:*]/.test(part) ? part.slice(1) : /^\{(.*)\}$/.exec(part)?.[1];
    if (name === undefined) {
      if (/[{}*?#]|^\.\.?$/.test(part)) throw refusal("a path of whole segments: name, :param, {param} or *rest");
      steps.push({ fixed: decoded(part) });
      continue;
    }
    if (part !== "*" && !NAME.test(name)) throw refusal("a path whose parameters are named by letters, digits, _ or -");
    if (names.has(name)) throw refusal(`a path that names the parameter "${name}" once`);
    names.add(name);
    if (part.startsWith("*")) rest = name;
    else steps.push({ param: name });
  }
  return { steps, rest, slash: pattern.endsWith("/") };
}

/**
 * Builds the path that a pattern takes with these parameters, and adds a query. It throws `InvalidOption` for a
 * parameter that is missing or that no path can carry, such as `..`.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Httpx } from "@tidewell/core/httpx";
 *
 * assert.equal(Httpx.url("/users/:id/*rest", { id: "a/b", rest: "x/y" }, { page: 2 }), "/users/a%2Fb/x/y?page=2");
 * ```
 */
export function url<const P extends string>(
  pattern: P,
  params?: { readonly [Name in keyof PatternParams<P>]: string | number },
  query?: Readonly<Record<string, string | number | boolean | undefined>> | URLSearchParams,
): string {
  const { steps, rest, slash } = parsePattern(pattern);
  const given = new Map<string, unknown>(Object.entries(params ?? {}));
  const segmentsOf = (name: string, split: (value: string) => string[]): string[] => {
    const value = given.get(name);
    const segments = typeof value === "string" || typeof value === "number" ? split(String(value)) : [""];
    if (segments.every((segment) => !/^\.{0,2}$/.test(segment) && segment.isWellFormed())) return segments;
    throw new InvalidOption(`params.${name}`, 'a number, or text other than "", "." and ".."', value);
  };
  const segments = steps.flatMap(({ fixed, param }) => fixed ?? segmentsOf(param!, (value) => [value]));
  if (rest) segments.push(...segmentsOf(rest, partsOf));
  if (slash && segments.length > 0) segments.push("");
  const pairs = query instanceof URLSearchParams ? [...query] : Object.entries(query ?? {});
  const search = new URLSearchParams(pairs.flatMap(([name, value]) => value === undefined ? [] : [[name, `${value}`]]));
  return `/${segments.map(encodeURIComponent).join("/")}${search.size > 0 ? `?${search}` : ""}`;
}
