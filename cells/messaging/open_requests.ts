import type { Acknowledger } from "../api/event.ts";

/** The requests that are to be answered from elsewhere: a store, a broker or a worker. Each is kept until it is over. */
export class OpenRequests<Key> {
  readonly #open = new Map<Key, { readonly request: Acknowledger; readonly forget: () => void }>();

  get size(): number {
    return this.#open.size;
  }

  /** The oldest comes first. */
  get keys(): Iterable<Key> {
    return this.#open.keys();
  }

  /** `onForget` is called once, when the request is kept no longer. */
  add(key: Key, request: Acknowledger, onForget?: () => void): void {
    if (request.isOver) return onForget?.();
    const forget = (): void => {
      this.#open.delete(key);
      unwatch();
      onForget?.();
    };
    const unwatch = request.whenOver(forget);
    this.#open.set(key, { request, forget });
  }

  get(key: Key): Acknowledger | undefined {
    return this.#open.get(key)?.request;
  }

  /** Lets go of a request without answering it. */
  forget(key: Key): void {
    this.#open.get(key)?.forget();
  }
}
