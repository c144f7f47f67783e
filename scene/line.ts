/** One value's place in a `Line`. */
export class Place<T> {
  ahead: Place<T> | undefined;
  behind: Place<T> | undefined;

  constructor(readonly value: T) {}
}

/** A queue that can be left from any place in constant time. Taking a `Set`'s first again and again is quadratic. */
export class Line<T> {
  #first: Place<T> | undefined;
  #last: Place<T> | undefined;

  get first(): T | undefined {
    return this.#first?.value;
  }

  /** Puts a place at the back, from outside the line or from within. */
  join(place: Place<T>): void {
    this.leave(place);
    place.ahead = this.#last;
    if (this.#last) this.#last.behind = place;
    else this.#first = place;
    this.#last = place;
  }

  /** Takes a place out, if it is in. */
  leave(place: Place<T>): void {
    const { ahead, behind } = place;
    if (ahead) ahead.behind = behind;
    else if (this.#first === place) this.#first = behind;
    if (behind) behind.ahead = ahead;
    else if (this.#last === place) this.#last = ahead;
    place.ahead = place.behind = undefined;
  }
}
