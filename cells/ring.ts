/** Shared by every ring that has held nothing yet, so that an idle cell owns no buffer. */
const NO_SLOTS: undefined[] = [];

/** A ring that a burst has grown past this many slots gives them back when it is empty. */
const KEPT_SLOTS = 1024;

/** A queue on a ring buffer. It grows as needed: the bound is its owner's business. */
export class Ring<T> {
  size = 0;
  /** The length is a power of two, so that a mask wraps an index. */
  #slots: Array<T | undefined> = NO_SLOTS;
  #head = 0;

  push(item: T): void {
    if (this.size === this.#slots.length) this.#grow();
    const slots = this.#slots;
    slots[(this.#head + this.size++) & (slots.length - 1)] = item;
  }

  /** Takes the oldest item. The ring must not be empty. */
  shift(): T {
    const slots = this.#slots;
    const item = slots[this.#head]!;
    slots[this.#head] = undefined;
    this.#head = (this.#head + 1) & (slots.length - 1);
    if (--this.size === 0 && slots.length > KEPT_SLOTS) {
      this.#slots = NO_SLOTS;
      this.#head = 0;
    }
    return item;
  }

  /** The item that is `index` places behind the oldest. */
  at(index: number): T {
    return this.#slots[(this.#head + index) & (this.#slots.length - 1)]!;
  }

  toArray(): T[] {
    return Array.from({ length: this.size }, (_, index) => this.at(index));
  }

  #grow(): void {
    const slots = new Array<T | undefined>(Math.max(4, this.size * 2)).fill(undefined);
    for (let index = 0; index < this.size; index++) slots[index] = this.at(index);
    this.#slots = slots;
    this.#head = 0;
  }
}
