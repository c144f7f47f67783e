/**
 * Shared by every ring that has held nothing yet, so that an idle cell owns no buffer. It is cut from real slots, since
 * V8 would take `[]` for another kind of array, and test for both kinds in each `push`.
 */
const NO_SLOTS: undefined[] = new Array<undefined>(1).fill(undefined).slice(1);

/** A ring that a burst has grown past this many slots gives them back when it is empty. */
const KEPT_SLOTS = 1024;

/** A small ring moves to new slots after this many items, since new items are cheaper to store in a young array. */
const RENEW_AFTER = 4096;

/** A queue on a ring buffer. It grows as needed: the bound is its owner's business. */
export class RingBuffer<T> {
  size = 0;
  /** The length is a power of two, so that a mask wraps an index. */
  #slots: Array<T | undefined> = NO_SLOTS;
  /** How many items have been taken from these slots. */
  #head = 0;

  push(item: T): void {
    const { size } = this;
    const slots = this.#slots;
    if (size === slots.length) return this.growAndPush(item);
    slots[(this.#head + size) & (slots.length - 1)] = item;
    this.size = size + 1;
  }

  /** Takes the oldest item. The ring must not be empty. */
  shift(): T {
    const slots = this.#slots;
    const index = this.#head++ & (slots.length - 1);
    const item = slots[index]!;
    slots[index] = undefined;
    this.size--;
    if (this.#head === RENEW_AFTER || slots.length > KEPT_SLOTS) this.tidy();
    return item;
  }

  /** The item that is `index` places behind the oldest. */
  at(index: number): T {
    return this.#slots[(this.#head + index) & (this.#slots.length - 1)]!;
  }

  toArray(): T[] {
    return Array.from({ length: this.size }, (_, index) => this.at(index));
  }

  // A class with a `#` method adds a field to each instance, and every cell has a ring.
  private growAndPush(item: T): void {
    this.moveTo(Math.max(2, this.size * 2));
    this.push(item);
  }

  private tidy(): void {
    const { length } = this.#slots;
    if (length <= KEPT_SLOTS) this.moveTo(length);
    else if (this.size === 0) this.moveTo(2);
    else this.#head &= length - 1;
  }

  private moveTo(length: number): void {
    const slots = new Array<T | undefined>(length).fill(undefined);
    for (let index = 0; index < this.size; index++) slots[index] = this.at(index);
    this.#slots = slots;
    this.#head = 0;
  }
}
