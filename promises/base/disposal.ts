import { InvalidOption } from "../../loop/mod.ts";

/**
 * Returns the function that releases a disposable. Calling it again only waits for the first call.
 * @throws {InvalidOption} If `thing` is not disposable.
 */
export function releaseOf(option: string, thing: unknown): () => Promise<void> {
  const members: Partial<AsyncDisposable & Disposable> = Object(thing);
  const dispose = members[Symbol.asyncDispose] ?? members[Symbol.dispose];
  if (typeof dispose !== "function") {
    throw new InvalidOption(option, "disposable: an object with [Symbol.asyncDispose] or [Symbol.dispose]", thing);
  }
  const release = async (): Promise<void> => await dispose.call(thing);
  let releasing: Promise<void> | undefined;
  return () => releasing ??= release();
}
