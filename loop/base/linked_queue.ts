import { IntrusiveList } from "./intrusive_list.ts";

/** A place in a `LinkedQueue`. */
export class QueueNode<T> {
  previous: QueueNode<T> | undefined;
  next: QueueNode<T> | undefined;
  constructor(private queue: LinkedQueue<T> | undefined, readonly value: T) {}

  /** Leaves the line, from wherever it stands. It is harmless twice. */
  remove(): void {
    this.queue?.remove(this);
    this.queue = undefined;
  }
}

/** First come, first served, and anyone can leave early. It is a `IntrusiveList` for values that have no links of their own. */
export class LinkedQueue<T> extends IntrusiveList<QueueNode<T>> {
  push(value: T): QueueNode<T> {
    const node = new QueueNode(this, value);
    this.add(node);
    return node;
  }

  shift(): T | undefined {
    const node = this.first;
    node?.remove();
    return node?.value;
  }

  toArray(): T[] {
    return this.list().map((node) => node.value);
  }
}
