/** Something that has a place in time. */
export interface Timed {
  readonly time: number;
}

/** A chunk that grows past this is cut in two. */
const CHUNK = 512;

/**
 * A list in the order of time, with equal times in the order of their arrival. It is kept in chunks, so that an item
 * which comes out of order, or leaves from the front, moves the items of one chunk and not all.
 */
export class TimeList<T extends Timed> {
  size = 0;
  /** No chunk is empty, unless it is the only one. */
  #chunks: T[][] = [[]];
  /** The index of each chunk's first item, plus the number that the first chunk has here. */
  #offsets: number[] = [0];

  get first(): T | undefined {
    return this.size === 0 ? undefined : this.#chunks[0][0];
  }

  get last(): T | undefined {
    if (this.size === 0) return undefined;
    const chunk = this.#chunks[this.#chunks.length - 1];
    return chunk[chunk.length - 1];
  }

  /** Returns the item at an index, which must be in the list. */
  at(index: number): T {
    const position = index + this.#offsets[0];
    const chunk = this.#chunkAt(position);
    return this.#chunks[chunk][position - this.#offsets[chunk]];
  }

  /** Counts the items up to and including a time. */
  countUpTo(time: number): number {
    if (this.size === 0 || this.last!.time <= time) return this.size;
    if (time < this.first!.time) return 0;
    const chunks = this.#chunks;
    let low = 0;
    for (let high = chunks.length - 1; low < high;) {
      const middle = (low + high + 1) >> 1;
      if (chunks[middle][0].time <= time) low = middle;
      else high = middle - 1;
    }
    const items = chunks[low];
    let count = 0;
    for (let high = items.length; count < high;) {
      const middle = (count + high) >> 1;
      if (items[middle].time <= time) count = middle + 1;
      else high = middle;
    }
    return this.#offsets[low] - this.#offsets[0] + count;
  }

  /** Adds an item, and returns its index. */
  add(item: T): number {
    const index = this.countUpTo(item.time);
    if (this.size === 0) this.#chunks[0] = [item]; // A push would make room for 17, and most lists of a key stay short.
    else if (index === this.size) this.#append(item);
    else this.#insert(item, index + this.#offsets[0]);
    this.size++;
    return index;
  }

  /** Takes out the first item. There must be one. */
  shift(): T {
    const item = this.#chunks[0].shift()!;
    this.#offsets[0]++;
    this.size--;
    this.#dropIfEmpty(0);
    return item;
  }

  /** Takes out the item at an index, which must be in the list. */
  removeAt(index: number): T {
    if (index === 0) return this.shift();
    const position = index + this.#offsets[0];
    const chunk = this.#chunkAt(position);
    const [item] = this.#chunks[chunk].splice(position - this.#offsets[chunk], 1);
    this.#moveOffsets(chunk + 1, -1);
    this.size--;
    this.#dropIfEmpty(chunk);
    return item;
  }

  toArray(): T[] {
    return this.#chunks.flat();
  }

  #append(item: T): void {
    const chunk = this.#chunks[this.#chunks.length - 1];
    if (chunk.length < CHUNK) {
      chunk.push(item);
    } else {
      this.#chunks.push([item]);
      this.#offsets.push(this.#offsets[0] + this.size);
    }
  }

  #insert(item: T, position: number): void {
    const chunk = this.#chunkAt(position);
    const items = this.#chunks[chunk];
    items.splice(position - this.#offsets[chunk], 0, item);
    this.#moveOffsets(chunk + 1, 1);
    if (items.length <= CHUNK) return;
    this.#chunks.splice(chunk + 1, 0, items.splice(CHUNK / 2));
    this.#offsets.splice(chunk + 1, 0, this.#offsets[chunk] + CHUNK / 2);
  }

  #chunkAt(position: number): number {
    const offsets = this.#offsets;
    let low = 0;
    for (let high = offsets.length - 1; low < high;) {
      const middle = (low + high + 1) >> 1;
      if (offsets[middle] <= position) low = middle;
      else high = middle - 1;
    }
    return low;
  }

  #moveOffsets(from: number, by: number): void {
    const offsets = this.#offsets;
    for (let chunk = from; chunk < offsets.length; chunk++) offsets[chunk] += by;
  }

  #dropIfEmpty(chunk: number): void {
    if (this.#chunks[chunk].length > 0 || this.#chunks.length === 1) return;
    this.#chunks.splice(chunk, 1);
    this.#offsets.splice(chunk, 1);
  }
}
