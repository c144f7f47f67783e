import type { RouteScope } from "./route_scope.ts";
import type { Target } from "../exchange/target.ts";
import type { Choice, Endpoint, TrieNode } from "./trie.ts";

/** One request's search of a trie. It visits each node at most once, so no path can make it slow. */
export class Lookup {
  /** The endpoints that had the path, but another method. */
  others: Endpoint[] | undefined;
  /** The deepest scope on the path whose middleware wraps a 404. */
  miss: RouteScope | undefined;
  /** Whether the last table of hosts that was tried had no entry for this host. */
  hostMissed = false;
  /** What each `custom` router has chosen for this request. */
  chosen: Map<Choice, TrieNode | undefined> | undefined;

  constructor(readonly target: Target, readonly method: string) {}

  /** The best endpoint for the segments from `index` on. It may be a choice that has yet to be made. */
  search(node: TrieNode, index: number): Endpoint | undefined {
    const segments = this.target.segments;
    let found: Endpoint | undefined;
    if (node.miss !== undefined && (this.miss === undefined || index >= this.miss.steps.length)) this.miss = node.miss;
    if (index < segments.length) {
      const segment = segments[index];
      const named = segment === node.name ? node.named : node.fixed?.get(segment);
      if (named !== undefined) found = this.search(named, index + 1);
      if (found === undefined && node.prepared !== undefined) found = this.#searchPrepared(node.prepared, index);
      if (found === undefined && node.param !== undefined) found = this.search(node.param, index + 1);
    } else if (node.best?.plainMethod === this.method) return node.best;
    else if (node.ends !== undefined) found = this.#pick(node.ends, index);
    return found !== undefined || node.rests === undefined ? found : this.#pick(node.rests, index);
  }

  #searchPrepared(tables: NonNullable<TrieNode["prepared"]>, index: number): Endpoint | undefined {
    for (const [prepare, names] of tables) {
      const node = names.get(prepare(this.target.segments[index]));
      const found = node && this.search(node, index + 1);
      if (found) return found;
    }
    return undefined;
  }

  #pick(endpoints: ReadonlyArray<Endpoint>, index: number): Endpoint | undefined {
    for (const endpoint of endpoints) {
      if (endpoint.plainMethod === this.method) return endpoint;
      const { scope, gate, choice } = endpoint;
      if (scope.slash !== undefined && scope.exact && scope.slash !== this.target.slash) continue;
      if (!this.#allows(scope)) {
        if (scope.method === undefined) continue;
        this.others ??= [];
        this.others.push(endpoint);
        continue;
      }
      if (gate === undefined && (choice === undefined || !this.chosen?.has(choice))) return endpoint;
      const chosen = choice && this.chosen?.get(choice);
      const found = gate ? gate(this, index) : chosen && this.search(chosen, index);
      if (found) return found;
    }
    return undefined;
  }

  #allows({ method, except }: RouteScope): boolean {
    if (method === undefined) return except.length === 0 || !except.includes(this.method);
    return method === this.method || (method === "GET" && this.method === "HEAD");
  }

  /** The methods that the path would have taken. */
  get allowed(): string[] {
    const methods = new Set(this.others?.map(({ scope }) => scope.method!));
    if (methods.has("GET")) methods.add("HEAD");
    return methods.size === 0 ? [] : [...methods.add("OPTIONS")].sort();
  }
}
