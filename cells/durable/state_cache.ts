/**
 * The states that a durable cell has in memory, and their instances.
 *
 * What must hold: a slot is evicted only when no task or outcome needs it, so a state that is read from the store is
 * always the latest; slots are loaded and evicted only between commits.
 */
import * as Cause from "effect/Cause";
import { fork, IntrusiveList } from "../../loop/internal.ts";
import type { Session } from "../../store/internal.ts";
import type { StoreSettings } from "../api/work_settings.ts";
import type { RunningCell } from "../kernel/cell.ts";
import { SHARED } from "./formats.ts";
import type { Instance } from "./instance.ts";
import { Slot } from "./outcome.ts";
import type { Shard } from "./shard.ts";

/** The most characters of saved state that are kept for keys with no work. */
const MOST_CACHED = 16 * 2 ** 20;

/**
 * The most keys that are kept after one use. A run over a million keys then leaves the busy ones where they are, and
 * holds little memory. Past it only one newcomer in some displaces an older one, so that a long cycle of keys gets in too.
 */
const MOST_USED_ONCE = 1024;
const ONE_STAYS_IN = 16;

export class StateCache {
  readonly #byKey = new Map<string, Slot>();
  /** The slots that nothing needs, least recently used first: those that were used once, and the others. */
  readonly #once = new IntrusiveList<Slot>();
  readonly #often = new IntrusiveList<Slot>();
  /** The size of their states. */
  #unusedSize = 0;
  #newcomers = 0;
  /** The slot of a behavior that has no state and no keys of its own. It serves every queue. */
  readonly #stateless: Slot | undefined;

  constructor(readonly cell: RunningCell, readonly settings: StoreSettings) {
    if (settings.keyed === undefined && !settings.hasSharedState) {
      this.#stateless = new Slot(SHARED, undefined, undefined);
    }
  }

  /** How many keys it has. */
  get size(): number {
    return this.#byKey.size;
  }

  /** The slot of a cell's one instance, if it has one and this process runs it. */
  get sole(): Slot | undefined {
    return this.#stateless ?? this.#byKey.get(SHARED);
  }

  get all(): Slot[] {
    return this.#stateless ? [this.#stateless] : [...this.#byKey.values()];
  }

  /** Returns the slot for an event with this key. It must have been loaded. */
  slotFor(key: string | null): Slot | undefined {
    return this.settings.keyed ? this.#byKey.get(key ?? SHARED) : this.sole;
  }

  /** Reads the states of those keys that it lacks. */
  async load(session: Session, wanted: Iterable<readonly [Shard, string | null]>): Promise<void> {
    const missing = new Map<string, Shard>();
    for (const [shard, key] of wanted) if (this.slotFor(key) === undefined) missing.set(key ?? SHARED, shard);
    if (missing.size === 0) return;
    const keys = [...missing].map(([key, { queue }]) => ({ queue, key }));
    const states = await session.readStates(keys);
    for (const [index, { key }] of keys.entries()) {
      const slot = new Slot(key, missing.get(key), states[index]);
      this.#byKey.set(key, slot);
      slot.pins = 1;
      if (this.settings.keyed) this.unpin(slot);
    }
  }

  pin(slot: Slot): void {
    if (slot.pins === 0 && this.#isCached(slot)) this.#removeUnused(slot);
    slot.pins++;
    slot.uses++;
  }

  unpin(slot: Slot): void {
    slot.pins--;
    if (slot.pins > 0 || !this.#isCached(slot)) return;
    slot.usedAt = this.cell.network.clock.currentTimeMillisUnsafe();
    const isPassing = slot.uses === 1 && this.#once.size >= MOST_USED_ONCE && this.#newcomers++ % ONE_STAYS_IN !== 0;
    if (isPassing) this.#once.addFirst(slot);
    else this.#listOf(slot).add(slot);
    this.#unusedSize += slot.saved?.length ?? 0;
  }

  /** Evicts the keys that are idle, or too many. Their states stay in the store. */
  trim(now: number): void {
    const { keyed } = this.settings;
    if (keyed === undefined) return;
    while (this.#once.size > MOST_USED_ONCE) this.#evict(this.#once.first!);
    while (this.#once.size + this.#often.size > 1 && (this.size > keyed.maxKeys || this.#unusedSize > MOST_CACHED)) {
      // Newcomers keep a share, or the keys that were busy once would never give way.
      const hasSurplus = this.#once.size > keyed.maxKeys / 8 || this.#often.size === 0;
      this.#evict((hasSurplus ? this.#once : this.#often).first!);
    }
    for (const list of [this.#once, this.#often]) {
      while (list.first !== undefined && now - list.first.usedAt >= keyed.idle) this.#evict(list.first);
    }
  }

  /** Evicts every key of a shard, needed or not. */
  dropShard(shard: Shard): void {
    for (const slot of this.all) if (slot.shard === shard) this.#evict(slot);
  }

  /** Ends a slot's instance in the background. The next attempt makes a new one from `saved`. */
  reset(slot: Slot): void {
    const { instance } = slot;
    slot.instance = undefined;
    if (instance !== undefined) this.#end(instance);
  }

  #listOf(slot: Slot): IntrusiveList<Slot> {
    return slot.uses > 1 ? this.#often : this.#once;
  }

  #isCached(slot: Slot): boolean {
    return this.settings.keyed !== undefined && this.#byKey.get(slot.key) === slot;
  }

  #removeUnused(slot: Slot): void {
    this.#listOf(slot).remove(slot);
    this.#unusedSize -= slot.saved?.length ?? 0;
  }

  #evict(slot: Slot): void {
    if (slot.pins === 0 && this.#isCached(slot)) this.#removeUnused(slot);
    this.#byKey.delete(slot.key);
    this.reset(slot);
  }

  #end(instance: Instance): void {
    const { id, network } = this.cell;
    instance.isEnded = true;
    const ending = instance.end();
    if (ending === undefined) return;
    fork(network.services, ending).addObserver((exit) => {
      if (exit._tag === "Failure") {
        network.log.warn(() => `Cell "${id}" did not end an instance cleanly`, Cause.squash(exit.cause));
      }
    });
  }
}
