import { knownOptions, optionalFunction } from "../../loop/internal.ts";
import type { RouteParams } from "../context.ts";
import { trimPast } from "../routing/paths.ts";
import { decoded } from "../http/percent.ts";
import { partsOf } from "../routing/pattern.ts";
import { descend, type SegmentMatcher } from "../routing/route_scope.ts";
import { type Route, type RouterTable, type RouteServices, tableEntries } from "../routing/router.ts";
import { Table } from "../routing/table.ts";

/** The options of `Httpx.path`. */
export interface PathOptions {
  /** Turns a segment, and each name of the table, into what they are compared by. */
  readonly prepare?: (segment: string) => string;
}

/**
 * Routes by the next segment: a name takes that segment, `&` takes any one, and `""` is for a path that ends here. A
 * handler under a name or `&` takes the paths below it too.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Httpx } from "@tidewell/core/httpx";
 *
 * const site = Httpx.path({ "": () => new Response("home"), "docs": (_request, { rest }) => new Response(rest) });
 * assert.equal(await (await Httpx.handler(site)(new Request("http://localhost/docs/a/b"))).text(), "/a/b");
 * ```
 */
export function path<T extends Readonly<Record<string, Route<P>>>, P = RouteParams, R = never>(
  table?: T,
  options: PathOptions = {},
): RouterTable<P, R | RouteServices<T[keyof T]>> {
  knownOptions(options, ["prepare"]);
  const prepare = optionalFunction("prepare", options.prepare);
  const stepOf = (name: string): SegmentMatcher => {
    return name === "&" ? { prepare } : { fixed: prepare ? prepare(decoded(name)) : decoded(name), prepare };
  };
  return new Table(tableEntries(table ?? {}), (entries, above, builder) => {
    for (const [key, route] of entries) {
      const steps = partsOf(key).map(stepOf);
      builder.addAt(steps.length > 0 ? descend(above, steps, false) : { ...above, exact: true, ended: true }, route);
    }
  }).typed();
}

function withoutExtension(segment: string): string {
  // A leading dot belongs to the name, as in `.well-known`.
  return segment.slice(0, 1) + trimPast(segment.slice(1), ".");
}

/**
 * Like `path`, but it ignores extensions, on folders too.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Httpx } from "@tidewell/core/httpx";
 *
 * const people = Httpx.handler(Httpx.noExtPath({ "anne": () => new Response("Anne") }));
 * assert.equal(await (await people(new Request("http://localhost/anne.html"))).text(), "Anne");
 * ```
 */
export function noExtPath<T extends Readonly<Record<string, Route<P>>>, P = RouteParams, R = never>(
  table?: T,
): RouterTable<P, R | RouteServices<T[keyof T]>> {
  return path<T, P, R>(table, { prepare: withoutExtension });
}
