/**
 * The states that a durable cell has in memory, and their instances.
 *
 * What must hold: a slot that is pinned is not evicted; a slot is used only if it is pinned or of the present
 * generation, which ends whenever another worker may have changed a state.
 */
import { Cause } from "../../loop/effect.ts";
import { fork, IntrusiveList } from "../../loop/internal.ts";
import type { Session } from "../../store/internal.ts";
import type { StoreSettings } from "../api/work_settings.ts";
import type { RunningCell } from "../kernel/cell.ts";
import { SHARED } from "./formats.ts";
import { Slot } from "./slot.ts";

/** The most characters of saved state that are kept for keys with no work, and that one call reads. */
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
  #generation = 0;
  /** The slot for events that have no state. It is never stored or evicted. */
  readonly stateless: Slot = new Slot(SHARED);

  /** `name` is the cell's in the store. */
  constructor(readonly cell: RunningCell, readonly name: string, readonly settings: StoreSettings) {}

  /** How many keys it has. */
  get size(): number {
    return this.#byKey.size;
  }

  /** The slot of a cell's one instance, if this process has it. */
  get sole(): Slot | undefined {
    return this.settings.hasSharedState ? this.#byKey.get(SHARED) : this.stateless;
  }

  get all(): Slot[] {
    return [this.stateless, ...this.#byKey.values()];
  }

  /** Another worker may have changed any state that is not pinned. */
  invalidate(): void {
    this.#generation++;
  }

  /** Returns the slot for an event with this key, pinned, unless it has to be loaded first. */
  pin(key: string | undefined): Slot | undefined {
    const stateKey = this.#stateKeyOf(key);
    const slot = stateKey === undefined ? this.stateless : this.#byKey.get(stateKey);
    if (slot === undefined) return undefined;
    if (slot.pins === 0 && slot !== this.stateless) {
      if (slot.generation !== this.#generation) return undefined;
      this.#removeUnused(slot);
    }
    slot.pins++;
    slot.uses++;
    return slot;
  }

  unpin(slot: Slot): void {
    slot.pins--;
    if (slot.pins === 0 && this.#byKey.get(slot.key) === slot) this.#addUnused(slot);
  }

  /** Brings the states for some of these keys up to date: the first, and as many more as one call reads. */
  async load(session: Session, keys: ReadonlyArray<string | undefined>): Promise<void> {
    const slots = [...new Set(keys.map((key) => this.#stateKeyOf(key)!))].map((key) =>
      this.#byKey.get(key) ?? new Slot(key)
    );
    const known = slots.map(({ key, revision }) => ({ key, revision }));
    for (const [index, state] of (await session.readStates(this.name, known, MOST_CACHED)).entries()) {
      const slot = slots[index];
      if (this.#byKey.get(slot.key) === slot) this.#removeUnused(slot);
      if (state !== null) {
        this.reset(slot);
        slot.load(state);
      }
      slot.generation = this.#generation;
      this.#byKey.set(slot.key, slot);
      this.#addUnused(slot);
    }
  }

  /** Returns the pinned slots whose state another worker has changed. */
  async findChanged(session: Session): Promise<Set<Slot>> {
    const changed = new Set<Slot>();
    for (const left = [...this.#byKey.values()].filter(({ pins }) => pins > 0); left.length > 0;) {
      const states = await session.readStates(
        this.name,
        left.map(({ key, revision }) => ({ key, revision })),
        MOST_CACHED,
      );
      for (const [index, slot] of left.splice(0, states.length).entries()) {
        if (states[index] !== null) changed.add(slot);
      }
    }
    return changed;
  }

  /** Evicts the keys that are idle, or too many. Their states stay in the store. */
  trim(): void {
    const { keyed } = this.settings;
    if (keyed === undefined) return;
    while (this.#once.size > MOST_USED_ONCE) this.evict(this.#once.first!);
    while (this.#once.size + this.#often.size > 1 && (this.size > keyed.maxKeys || this.#unusedSize > MOST_CACHED)) {
      // Newcomers keep a share, or the keys that were busy once would never give way.
      const hasSurplus = this.#once.size > keyed.maxKeys / 8 || this.#often.size === 0;
      this.evict((hasSurplus ? this.#once : this.#often).first!);
    }
    const idleSince = this.cell.dispatcher.sliceTime - keyed.idle;
    for (const list of [this.#once, this.#often]) {
      while (list.first !== undefined && list.first.usedAt <= idleSince) this.evict(list.first);
    }
  }

  /** Forgets a slot, pinned or not. */
  evict(slot: Slot): void {
    if (this.#byKey.get(slot.key) !== slot) return;
    if (slot.pins === 0) this.#removeUnused(slot);
    this.#byKey.delete(slot.key);
    this.reset(slot);
  }

  /** Ends a slot's instance in the background. The next attempt makes a new one from the saved state. */
  reset(slot: Slot): void {
    const { instance } = slot;
    if (instance === undefined) return;
    const { id, network } = this.cell;
    slot.instance = undefined;
    instance.isEnded = true;
    const ending = instance.end();
    if (ending === undefined) return;
    fork(network.services, ending).addObserver((exit) => {
      if (exit._tag === "Failure") {
        network.log.warn(() => `Cell "${id}" did not end an instance cleanly`, Cause.squash(exit.cause));
      }
    });
  }

  #stateKeyOf(key: string | undefined): string | undefined {
    return this.settings.keyed ? key : this.settings.hasSharedState ? SHARED : undefined;
  }

  #listOf(slot: Slot): IntrusiveList<Slot> {
    return slot.uses > 1 ? this.#often : this.#once;
  }

  #addUnused(slot: Slot): void {
    slot.usedAt = this.cell.dispatcher.sliceTime;
    const isPassing = slot.uses === 1 && this.#once.size >= MOST_USED_ONCE && this.#newcomers++ % ONE_STAYS_IN !== 0;
    if (isPassing) this.#once.addFirst(slot);
    else this.#listOf(slot).add(slot);
    this.#unusedSize += slot.size;
  }

  #removeUnused(slot: Slot): void {
    this.#listOf(slot).remove(slot);
    this.#unusedSize -= slot.size;
  }
}
