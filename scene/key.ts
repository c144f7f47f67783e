import { InvalidOption } from "../loop/mod.ts";

/** The name of a prop, with the type of its value. Keys with the same name address the same prop. */
export interface SceneKey<in out A> {
  /** The string that it stands for. */
  readonly name: string;
  /** Never set: it only carries the type. */
  readonly "~value"?: (value: A) => A;
}

/** A typed key or a plain string. */
export type AnyKey = string | { readonly name: string };

class Key {
  constructor(readonly name: string) {}

  toString(): string {
    return this.name;
  }
}

/** Makes a typed key. It throws `InvalidOption`. */
export function makeKey<A>(name: string): SceneKey<A> {
  if (typeof name !== "string") throw new InvalidOption("name", "a string", name);
  return Object.freeze(new Key(name));
}

/** Reads a key or topic as its name. It throws `InvalidOption`. */
export function keyOption(option: string, key: AnyKey): string {
  if (typeof key === "string") return key;
  if (typeof key === "object" && typeof key?.name === "string") return key.name;
  throw new InvalidOption(option, "a string or a Scene.key", key);
}
