import { partsOf } from "./pattern.ts";

/**
 * Cuts text off at the first of some characters.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Httpx } from "@tidewell/core/httpx";
 *
 * assert.equal(Httpx.trimPast("anne.html", "./"), "anne");
 * ```
 */
export function trimPast(text: string, characters: string): string {
  let end = text.length;
  for (const character of characters) {
    const at = text.indexOf(character);
    if (at >= 0 && at < end) end = at;
  }
  return text.slice(0, end);
}

/**
 * What follows a prefix, up to the first of some characters. It is empty if the path lacks the prefix.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Httpx } from "@tidewell/core/httpx";
 *
 * assert.equal(Httpx.ampersand("/user/anne.html", "/user/", "./"), "anne");
 * ```
 */
export function ampersand(path: string, prefix: string, separators = "/"): string {
  return path.startsWith(prefix) ? trimPast(path.slice(prefix.length), separators) : "";
}

/**
 * The segment with this index, counted from zero. It is empty if there is none.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Httpx } from "@tidewell/core/httpx";
 *
 * assert.equal(Httpx.partN("/user/bob/images", 1), "bob");
 * ```
 */
export function partN(path: string, index: number): string {
  return partsOf(path)[index] ?? "";
}

/**
 * The number of segments.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Httpx } from "@tidewell/core/httpx";
 *
 * assert.equal(Httpx.depth("/user/bob/images"), 3);
 * ```
 */
export function depth(path: string): number {
  return partsOf(path).length;
}

/**
 * Takes the last segment off a path of two or more, as its id.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Httpx } from "@tidewell/core/httpx";
 *
 * assert.deepEqual(Httpx.splitId("/people/1/"), { path: "people", id: "1" });
 * ```
 */
export function splitId(path: string): { readonly path: string; readonly id: string | undefined } {
  const parts = partsOf(path);
  const id = parts.length > 1 ? parts.pop() : undefined;
  return { path: parts.join("/"), id };
}
