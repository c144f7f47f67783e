/** Something that can be in one `IntrusiveList` at a time. */
export interface Link<T> {
  previous: T | undefined;
  next: T | undefined;
}

/**
 * A linked list whose items hold the links, so that taking one out, or walking on from one, costs no search. A `Set`
 * is no queue: taking its first again and again is quadratic.
 */
export class IntrusiveList<T extends Link<T>> {
  first: T | undefined;
  size = 0;
  #last: T | undefined;

  add(item: T): void {
    item.previous = this.#last;
    if (this.#last) this.#last.next = item;
    else this.first = item;
    this.#last = item;
    this.size++;
  }

  /** Puts an item in front of all others. */
  addFirst(item: T): void {
    item.next = this.first;
    if (this.first) this.first.previous = item;
    else this.#last = item;
    this.first = item;
    this.size++;
  }

  /** Takes out an item that is in this chain. */
  remove(item: T): void {
    const { previous, next } = item;
    if (previous) previous.next = next;
    else this.first = next;
    if (next) next.previous = previous;
    else this.#last = previous;
    item.previous = undefined;
    item.next = undefined;
    this.size--;
  }

  /** A copy of the items, from the first or the given one. */
  list(from: T | undefined = this.first): T[] {
    const items: T[] = [];
    for (let item: T | undefined = from; item; item = item.next) items.push(item);
    return items;
  }
}
