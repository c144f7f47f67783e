import { InvalidOption } from "../../loop/mod.ts";
import type { RouteScope } from "./route_scope.ts";
import { type AnyRoute, routeOption, RouterImpl, type RouterTable } from "./router.ts";
import { Builder, type Trie } from "./trie.ts";

/** The keys of a table, with their routes. */
export type Entries = ReadonlyArray<readonly [string, AnyRoute]>;

/** Lays entries out. They are the `whole` table, or one that is being added to it. */
type LayOutEntries = (entries: Entries, scope: RouteScope, builder: Builder, whole: boolean) => void;

/** The implementation of `RouterTable`. The tries that hold it are built again when it grows. */
export class Table extends RouterImpl {
  readonly #entries: Array<Entries[number]>;
  readonly #layOut: LayOutEntries;
  /** What its entries take when it stands alone, to refuse a conflict before any trie holds it. */
  #alone = new Builder();
  readonly #holders = new Set<WeakRef<Trie>>();
  #collected: FinalizationRegistry<WeakRef<Trie>> | undefined;

  constructor(entries: Entries, layOut: LayOutEntries) {
    super((scope, builder) => {
      builder.tables.add(this);
      layOut(this.#entries, scope, builder, true);
    });
    this.#entries = [...entries];
    this.#layOut = layOut;
    this.#alone.add(this);
  }

  add(key: string, route: unknown): this {
    if (typeof key !== "string") throw new InvalidOption("key", "a string", key);
    const entry = [key, routeOption(key, route)] as const;
    this.#entries.push(entry);
    try {
      this.#layOut([entry], this.#alone.start, this.#alone, false);
      const swaps = [...this.#holders].map((holder) => holder.deref()?.rebuild());
      for (const swap of swaps) swap?.();
    } catch (error) {
      this.#entries.pop();
      this.#alone = new Builder().add(this);
      throw error;
    }
    return this;
  }

  /** Notes a trie to build again. A table may outlive any number of tries, so it holds them weakly. */
  heldBy(holder: WeakRef<Trie>): void {
    if (this.#holders.has(holder)) return;
    this.#holders.add(holder);
    this.#collected ??= new FinalizationRegistry((gone) => this.#holders.delete(gone));
    this.#collected.register(holder.deref()!, holder);
  }

  /** The table with the types that its maker has checked. */
  typed<P, R>(): RouterTable<P, R> {
    return this;
  }
}
