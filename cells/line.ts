/** A place in a `Line`. */
export class Place<T> {
  previous: Place<T> | undefined;
  next: Place<T> | undefined;
  constructor(public line: Line<T> | undefined, readonly value: T) {}

  /** Leaves the line, from wherever it stands. It is harmless twice. */
  leave(): void {
    const { line, previous, next } = this;
    if (line === undefined) return;
    if (previous) previous.next = next;
    else line.first = next;
    if (next) next.previous = previous;
    else line.last = previous;
    this.line = this.previous = this.next = undefined;
  }
}

/** First come, first served, and anyone can leave early. A `Set` would get slow at giving its first member. */
export class Line<T> {
  first: Place<T> | undefined;
  last: Place<T> | undefined;

  join(value: T): Place<T> {
    const place = new Place(this, value);
    place.previous = this.last;
    if (this.last) this.last.next = place;
    else this.first = place;
    return this.last = place;
  }

  shift(): T | undefined {
    const place = this.first;
    place?.leave();
    return place?.value;
  }

  toArray(): T[] {
    const values: T[] = [];
    for (let place = this.first; place; place = place.next) values.push(place.value);
    return values;
  }
}
