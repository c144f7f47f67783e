import { Chain } from "./intrusive_list.ts";

/** A place in a `Line`. */
export class Place<T> {
  previous: Place<T> | undefined;
  next: Place<T> | undefined;
  constructor(private line: Line<T> | undefined, readonly value: T) {}

  /** Leaves the line, from wherever it stands. It is harmless twice. */
  leave(): void {
    this.line?.remove(this);
    this.line = undefined;
  }
}

/** First come, first served, and anyone can leave early. It is a `Chain` for values that have no links of their own. */
export class Line<T> extends Chain<Place<T>> {
  join(value: T): Place<T> {
    const place = new Place(this, value);
    this.add(place);
    return place;
  }

  shift(): T | undefined {
    const place = this.first;
    place?.leave();
    return place?.value;
  }

  toArray(): T[] {
    return this.list().map((place) => place.value);
  }
}
