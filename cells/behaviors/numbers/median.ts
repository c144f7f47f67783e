/**
 * The median of the numbers in some slots, any of which can be replaced in logarithmic time. The smaller half is a heap
 * with its largest on top, and the larger half one with its smallest on top.
 */
export class Median {
  readonly #values: number[] = [];
  /** Where each slot is in its heap, and which heap that is. */
  readonly #places: number[] = [];
  readonly #halfOf: Half[] = [];
  readonly #lower: Half = { slots: [], sign: -1 };
  readonly #upper: Half = { slots: [], sign: 1 };

  /** The number in each slot. */
  get values(): ReadonlyArray<number> {
    return this.#values;
  }

  /** The median. There must be a number. */
  get value(): number {
    const lower = this.#values[this.#lower.slots[0]];
    if (this.#lower.slots.length > this.#upper.slots.length) return lower;
    return lower / 2 + this.#values[this.#upper.slots[0]] / 2;
  }

  /** Replaces the number in a slot, or fills the next new slot. */
  set(slot: number, value: number): void {
    const lower = this.#lower;
    const upper = this.#upper;
    const isNew = slot === this.#values.length;
    this.#values[slot] = value;
    if (isNew) {
      const half = lower.slots.length > upper.slots.length ? upper : lower;
      this.#settle(half, slot, half.slots.length);
    } else {
      this.#settle(this.#halfOf[slot], slot, this.#places[slot]);
    }
    // Only that number can be in the wrong half, and then it has risen to the top of it.
    const low = lower.slots[0];
    const high = upper.slots[0];
    if (high === undefined || this.#values[low] <= this.#values[high]) return;
    this.#settle(lower, high, 0);
    this.#settle(upper, low, 0);
  }

  /** Puts a slot at a place of a heap, and moves it up or down from there. */
  #settle(half: Half, slot: number, place: number): void {
    const { slots, sign } = half;
    const values = this.#values;
    const rank = sign * values[slot];
    for (let parent = (place - 1) >> 1; place > 0 && rank < sign * values[slots[parent]]; parent = (place - 1) >> 1) {
      slots[place] = slots[parent];
      this.#places[slots[place]] = place;
      place = parent;
    }
    slots[place] = slot;
    for (let child = 2 * place + 1; child < slots.length; child = 2 * place + 1) {
      if (child + 1 < slots.length && sign * values[slots[child + 1]] < sign * values[slots[child]]) child++;
      if (sign * values[slots[child]] >= rank) break;
      slots[place] = slots[child];
      this.#places[slots[place]] = place;
      place = child;
    }
    slots[place] = slot;
    this.#places[slot] = place;
    this.#halfOf[slot] = half;
  }
}

interface Half {
  readonly slots: number[];
  /** 1 puts the smallest number on top, and -1 the largest. */
  readonly sign: number;
}
