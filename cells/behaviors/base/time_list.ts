/** Something that has a place in time. */
export interface Timed {
  readonly time: number;
}

/** A node that has more entries than this is cut in two. */
const WIDTH = 64;

/** A part of the tree. No item in it is before `time`, and no item in the node before it is after that. */
interface Node {
  readonly time: number;
  /** How many items are in it and below it. */
  size: number;
  readonly entries: Timed[];
}

/**
 * A list in the order of time, with equal times in the order of their arrival. It is a B-tree that counts its items, so
 * adding, finding and removing take logarithmic time, in whatever order the items come. A short list is one array.
 */
export class TimeList<T extends Timed> {
  size = 0;
  /** The entries of the root: items at a height of zero, and otherwise nodes, of which none is empty. */
  #root: Timed[] = [];
  #height = 0;

  get first(): T | undefined {
    if (this.size === 0) return undefined;
    let entries = this.#root;
    for (let height = this.#height; height > 0; height--) entries = nodesOf(entries)[0].entries;
    return this.#itemsOf(entries)[0];
  }

  get last(): T | undefined {
    if (this.size === 0) return undefined;
    let entries = this.#root;
    for (let height = this.#height; height > 0; height--) entries = nodesOf(entries)[entries.length - 1].entries;
    return this.#itemsOf(entries)[entries.length - 1];
  }

  /** Returns the item at an index, which must be in the list. */
  at(index: number): T {
    let entries = this.#root;
    for (let height = this.#height; height > 0; height--) {
      const nodes = nodesOf(entries);
      let place = 0;
      for (; index >= nodes[place].size; place++) index -= nodes[place].size;
      entries = nodes[place].entries;
    }
    return this.#itemsOf(entries)[index];
  }

  /** Counts the items up to and including a time. */
  countUpTo(time: number): number {
    if (this.size === 0 || this.last!.time <= time) return this.size;
    let count = 0;
    let entries = this.#root;
    for (let height = this.#height; height > 0; height--) {
      const nodes = nodesOf(entries);
      const place = placeAfter(nodes, time, 1) - 1;
      for (let before = 0; before < place; before++) count += nodes[before].size;
      entries = nodes[place].entries;
    }
    return count + placeAfter(entries, time, 0);
  }

  add(item: T): void {
    this.size++;
    if (this.size === 1) {
      this.#root = [item]; // A push would make room for 17, and most lists of a key stay short.
      return;
    }
    insert(this.#root, this.#height, item);
    if (this.#root.length <= WIDTH) return;
    const earlier: Node = { time: this.#root[0].time, size: this.size, entries: this.#root };
    this.#root = [earlier, split(earlier, this.#height)];
    this.#height++;
  }

  /** Takes out the first item. There must be one. */
  shift(): T {
    return this.removeAt(0);
  }

  /** Takes out the item at an index, which must be in the list. */
  removeAt(index: number): T {
    const item = remove(this.#root, this.#height, index) as T; // The lowest entries are the items.
    this.size--;
    for (; this.#height > 0 && this.#root.length === 1; this.#height--) this.#root = nodesOf(this.#root)[0].entries;
    return item;
  }

  toArray(): T[] {
    let entries = this.#root.slice();
    for (let height = this.#height; height > 0; height--) entries = nodesOf(entries).flatMap((node) => node.entries);
    return this.#itemsOf(entries);
  }

  #itemsOf(entries: Timed[]): T[] {
    return entries as T[]; // The caller has gone down to a height of zero.
  }
}

function nodesOf(entries: Timed[]): Node[] {
  return entries as Node[]; // The caller is above a height of zero.
}

/** Returns the first place, from `low` on, whose entry is after a time. */
function placeAfter(entries: ReadonlyArray<Timed>, time: number, low: number): number {
  let high = entries.length;
  if (entries[high - 1].time <= time) return high;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (entries[middle].time <= time) low = middle + 1;
    else high = middle;
  }
  return low;
}

function insert(entries: Timed[], height: number, item: Timed): void {
  if (height === 0) return insertAt(entries, placeAfter(entries, item.time, 0), item);
  // The first node also takes the items that are before its time.
  const place = placeAfter(entries, item.time, 1);
  const node = nodesOf(entries)[place - 1];
  node.size++;
  insert(node.entries, height - 1, item);
  if (node.entries.length > WIDTH) insertAt(entries, place, split(node, height - 1));
}

/** `splice` would do, but makes an array each time. */
function insertAt(entries: Timed[], place: number, entry: Timed): void {
  for (let index = entries.length; index > place; index--) entries[index] = entries[index - 1];
  entries[place] = entry;
}

/** Moves the later half of a node, whose entries are at this height, into a new one. */
function split(node: Node, height: number): Node {
  const entries = node.entries.splice(WIDTH / 2);
  const size = height === 0 ? entries.length : nodesOf(entries).reduce((sum, below) => sum + below.size, 0);
  node.size -= size;
  return { time: entries[0].time, size, entries };
}

function remove(entries: Timed[], height: number, index: number): Timed {
  if (height === 0) return index === 0 ? entries.shift()! : entries.splice(index, 1)[0];
  const nodes = nodesOf(entries);
  let place = 0;
  for (; index >= nodes[place].size; place++) index -= nodes[place].size;
  const node = nodes[place];
  node.size--;
  if (node.size === 0) nodes.splice(place, 1);
  return remove(node.entries, height - 1, index);
}
