import type { AnyHandler, Callback, RouteParams } from "../context.ts";
import { RouteConflict } from "../http/errors.ts";
import type { Lookup } from "./lookup.ts";
import {
  type Capture,
  capturesOf,
  patternOf,
  type Prepare,
  ROOT_SCOPE,
  type RouteScope,
  type SegmentMatcher,
} from "./route_scope.ts";
import { type AnyRoute, RouterImpl } from "./router.ts";
import type { Table } from "./table.ts";
import type { RequestSource } from "./request_source.ts";

/** A router that is chosen for each request, by the user's function. */
export interface Choice {
  readonly pick: Callback<RouteParams, unknown>;
  readonly compile: (route: unknown) => TrieNode;
}

/** What stands at the end of a way through the trie: a handler, or something that leads on to further tries. */
export interface Endpoint {
  readonly scope: RouteScope;
  readonly pattern: string;
  /** The method, where a match of it is all that is left to check. Copies like this one spare a visit to `scope`. */
  readonly plainMethod: string | undefined;
  readonly middleware: RouteScope["middleware"];
  readonly captures: ReadonlyArray<Capture>;
  readonly handler?: AnyHandler;
  readonly choice?: Choice;
  readonly gate?: (lookup: Lookup, index: number) => Endpoint | undefined;
}

/** The routes that have a number of leading steps in common. */
export class TrieNode {
  /** The first fixed segment, and its node. Most nodes have no other, and comparing it spares hashing the segment. */
  name: string | undefined;
  named: TrieNode | undefined;
  /** The other fixed segments. */
  fixed: Map<string, TrieNode> | undefined;
  prepared: Map<Prepare, Map<string, TrieNode>> | undefined;
  param: TrieNode | undefined;
  /** Endpoints for a path that ends here, best first. */
  ends: Endpoint[] | undefined;
  /** The first of `ends`. A request that it takes has no need to visit the list. */
  best: Endpoint | undefined;
  /** Endpoints for this path and all below it, best first. */
  rests: Endpoint[] | undefined;
  /** The scope whose middleware wraps a 404 at or below this node. */
  miss: RouteScope | undefined;

  /** The node that a segment leads to, made if need be. */
  ensureChild({ fixed, prepare }: SegmentMatcher): TrieNode {
    if (fixed === undefined) return this.param ??= new TrieNode();
    if (prepare) {
      this.prepared ??= new Map();
      return getOrInsert(getOrInsert(this.prepared, prepare, () => new Map()), fixed, () => new TrieNode());
    }
    this.name ??= shared(fixed);
    if (this.name === fixed) return this.named ??= new TrieNode();
    this.fixed ??= new Map();
    return getOrInsert(this.fixed, fixed, () => new TrieNode());
  }
}

/** Lays routers out as a trie, and refuses those that cannot be told apart. */
export class Builder {
  readonly root: TrieNode = new TrieNode();
  /** Routes of one shape share their captures, which so stay in the processor's cache. */
  readonly #captures = new Map<string, Capture[]>();

  constructor(
    /** The scope that the root stands for. */
    readonly start: RouteScope = ROOT_SCOPE,
    /** Every endpoint so far, also those of branches. */
    readonly endpoints: Endpoint[] = [],
    /** The tables that were met, which may grow. */
    readonly tables: Set<Table> = new Set(),
    /** What is to be told the origin of a server that listens, or the requests of a fetch handler. */
    readonly onListen: Array<(host: string | RequestSource) => void> = [],
  ) {}

  /** Lays a route out at the root. */
  add(route: AnyRoute): this {
    this.addAt(this.start, route);
    return this;
  }

  /** Lays a route out at a scope. An undefined scope is one that no request can reach. */
  addAt(scope: RouteScope | undefined, route: AnyRoute): void {
    if (scope === undefined) return;
    if (route instanceof RouterImpl) route.layOut(scope, this);
    else this.end(scope, { handler: route as AnyHandler }); // Its types were checked where it was given.
  }

  /** Builds a trie of its own for a route, for a gate to lead to. */
  branch(scope: RouteScope, route: AnyRoute): TrieNode {
    return new Builder(scope, this.endpoints, this.tables, this.onListen).add(route).root;
  }

  /** Puts an endpoint at a scope. */
  end(scope: RouteScope, { handler, choice, gate }: Pick<Endpoint, "handler" | "choice" | "gate">): void {
    const plainMethod = handler && scope.slash === undefined ? shared(scope.method) : undefined;
    const own = capturesOf(scope);
    const captures = getOrInsert(this.#captures, JSON.stringify(own), () => own);
    const middleware = scope.middleware;
    const endpoint = { scope, pattern: patternOf(scope), plainMethod, middleware, captures, handler, choice, gate };
    const node = this.nodeAt(scope);
    const rivals = scope.exact ? node.ends ??= [] : node.rests ??= [];
    const twin = rivals.find((rival) => clash(rival, endpoint));
    if (twin) throw new RouteConflict(nameOf(twin), nameOf(endpoint));
    rivals.push(endpoint);
    rivals.sort((a, b) => rank(a) - rank(b));
    node.best = node.ends?.[0];
    this.endpoints.push(endpoint);
  }

  /** The node of a scope, made if need be. */
  nodeAt(scope: RouteScope): TrieNode {
    let node = this.root;
    for (const step of scope.steps.slice(this.start.steps.length)) node = node.ensureChild(step);
    return node;
  }
}

/** The value of a key, made if there is none. */
export function getOrInsert<K, V>(map: Map<K, V>, key: K, make: () => V): V {
  if (!map.has(key)) map.set(key, make());
  return map.get(key)!;
}

/** The engine's one copy of a text, as a property's name is. Equal texts then need no comparing. */
function shared(text: string | undefined): string | undefined {
  return text && Object.keys({ [text]: true })[0];
}

function clash(a: Endpoint, b: Endpoint): boolean {
  const slashes = a.scope.slash === undefined || b.scope.slash === undefined || a.scope.slash === b.scope.slash;
  return slashes && a.scope.method === b.scope.method && rank(a) === rank(b);
}

/** HEAD comes before the GET that would take it too, and a method before any. What may decline comes before a handler. */
function rank({ scope: { method }, handler, choice }: Endpoint): number {
  return (method === "HEAD" ? 0 : method ? 3 : 6) + (handler ? 2 : choice ? 1 : 0);
}

function nameOf({ scope, pattern }: Endpoint): string {
  return scope.method ? `${scope.method} ${pattern}` : pattern;
}

/** A compiled router, which follows its tables as they grow. */
export class Trie {
  root!: TrieNode;
  onListen: Builder["onListen"] = [];
  #self: WeakRef<Trie> | undefined;

  constructor(readonly route: AnyRoute, readonly start: RouteScope = ROOT_SCOPE) {
    this.rebuild()();
  }

  /** Builds it again, which may throw, and gives the function that puts the result to use. */
  rebuild(): () => void {
    const { root, tables, onListen } = new Builder(this.start).add(this.route);
    return () => {
      this.root = root;
      this.onListen = onListen;
      for (const table of tables) {
        this.#self ??= new WeakRef(this);
        table.heldBy(this.#self);
      }
    };
  }
}
