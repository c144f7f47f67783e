import type { PathResource, PathResources } from "../context.ts";
import { decoded } from "../http/percent.ts";
import { partsOf } from "./pattern.ts";

/** Reads segments as names and ids by turns. */
export function resourcesOf(segments: ReadonlyArray<string>): PathResources {
  const found: PathResource[] = [];
  for (let at = 0; at < segments.length; at += 2) found.push({ name: segments[at], id: segments[at + 1] });
  const lead = (names: string[]): boolean => names.every((name, index) => found[index]?.name === name);
  // The members are not enumerable, so that the list compares and prints as the plain array that it is.
  return Object.defineProperties(found, {
    path: { value: found.map(({ name }) => name).join("/") },
    isPath: { value: (path: string) => partsOf(path).length === found.length && lead(partsOf(path)) },
    pathId: { value: (path: string) => lead(partsOf(path)) ? found[partsOf(path).length - 1]?.id : undefined },
  }) as unknown as PathResources; // The compiler does not see what `defineProperties` adds.
}

/**
 * Reads the path after a prefix as resources with their ids, decoded once. A path that lacks the prefix has none.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Httpx } from "@tidewell/core/httpx";
 *
 * const found = Httpx.resources("/api/v1/customers/1/addresses/5", "/api/v1");
 * assert.deepEqual([found.path, found.pathId("customers")], ["customers/addresses", "1"]);
 * ```
 */
export function resources(path: string, prefix = ""): PathResources {
  const segments = partsOf(path).map(decoded);
  const leading = partsOf(prefix).map(decoded);
  return resourcesOf(leading.every((name, index) => segments[index] === name) ? segments.slice(leading.length) : []);
}
