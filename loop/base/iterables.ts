// Node 20, on which the package runs too, has neither `Map.groupBy` nor the methods of iterators.
import { Iterable } from "../effect.ts";

/** Things by a key of theirs, in the order in which the keys first appear. */
export function groupBy<T, Key>(things: Iterable<T>, keyOf: (thing: T) => Key): Map<Key, T[]> {
  const groups = new Map<Key, T[]>();
  for (const thing of things) {
    const key = keyOf(thing);
    const group = groups.get(key);
    if (group) group.push(thing);
    else groups.set(key, [thing]);
  }
  return groups;
}

/** The first so many, without going through the rest. */
export function first<T>(count: number, things: Iterable<T>): T[] {
  return count > 0 ? [...Iterable.take(things, count)] : [];
}
