/** The key under which a thing of the entry for `async` code has its Effect form. */
export const EFFECT_FORM: unique symbol = Symbol("effectForm");

/** Returns the Effect form of a part or a registry, for an entry that takes both. Any other value stays as it is. */
export function effectFormOf(thing: unknown): unknown {
  return Object(thing)[EFFECT_FORM] ?? thing;
}
