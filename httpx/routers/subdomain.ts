import { InvalidOption } from "../../loop/mod.ts";
import type { RouteParams } from "../context.ts";
import { RouteConflict } from "../http/errors.ts";
import type { Lookup } from "../routing/lookup.ts";
import { type Route, type RouterTable, type RouteServices, tableEntries } from "../routing/router.ts";
import { Table } from "../routing/table.ts";
import { hostLabels } from "../exchange/target.ts";
import { type Builder, type Endpoint, getOrInsert, type TrieNode } from "../routing/trie.ts";

/** The entries that have some labels in common, counted from the right. */
class HostNode {
  readonly labels = new Map<string, HostNode>();
  entry: { readonly key: string; readonly root: TrieNode } | undefined;
}

/**
 * Routes by the host's labels, from the right. A key may hold several labels, `&` takes any one, and `""` is for a host
 * that ends here. The longest key wins, and a path that its entry lacks is a 404: it never falls to another host.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Httpx } from "@tidewell/core/httpx";
 *
 * const hosts = Httpx.subdomain({ "&.example.com": (_request, { wildcards }) => new Response(wildcards[0]) });
 * assert.equal(await (await Httpx.handler(hosts)(new Request("http://anne.example.com/"))).text(), "anne");
 * ```
 */
export function subdomain<T extends Readonly<Record<string, Route<P>>>, P = RouteParams, R = never>(
  table?: T,
): RouterTable<P, R | RouteServices<T[keyof T]>> {
  const tops = new WeakMap<Builder, HostNode>();
  return new Table(tableEntries(table ?? {}), (entries, above, builder, whole) => {
    const top = whole ? new HostNode() : tops.get(builder)!;
    tops.set(builder, top);
    for (const [key, route] of entries) {
      const labels = keyLabels(key);
      const node = labels.reduce((outer, label) => getOrInsert(outer.labels, label, () => new HostNode()), top);
      if (node.entry) throw new RouteConflict(node.entry.key, key);
      node.entry = { key, root: builder.branch({ ...above, labels: [...above.labels, ...labels] }, route) };
    }
    const gate = (lookup: Lookup, index: number): Endpoint | undefined => {
      lookup.hostMissed = true;
      const depth = above.labels.length;
      if (depth < lookup.target.labels.length) return searchBelow(top, depth, lookup, index);
      return enter(top, lookup, index);
    };
    if (whole) builder.end({ ...above, exact: above.ended }, { gate });
  }).typed();
}

function searchBelow(node: HostNode, depth: number, lookup: Lookup, index: number): Endpoint | undefined {
  const labels = lookup.target.labels;
  if (depth === labels.length) return undefined;
  for (const label of [labels[depth], "&"]) {
    const below = node.labels.get(label);
    if (below === undefined) continue;
    let found = searchBelow(below, depth + 1, lookup, index);
    if (!found && lookup.hostMissed) found = enter(below, lookup, index);
    if (found || !lookup.hostMissed) return found;
  }
  return undefined;
}

function enter({ entry }: HostNode, lookup: Lookup, index: number): Endpoint | undefined {
  if (entry === undefined) return undefined;
  lookup.hostMissed = false;
  return lookup.search(entry.root, index);
}

function keyLabels(key: string): string[] {
  return hostLabels(key).map((label) => {
    if (/^(?:[\w-]+|&|\[[\da-f:.]+\])$/.test(label)) return label;
    // A client sends an international name as punycode.
    const ascii = /^[\p{L}\p{M}\p{N}-]+$/u.test(label) && URL.parse(`http://${label}`)?.hostname;
    if (ascii) return ascii;
    throw new InvalidOption("host", 'labels or "&", joined by dots', key);
  });
}
