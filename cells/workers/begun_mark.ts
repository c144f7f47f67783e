const BEGUN = 0;
const CLOSED = 1;

/**
 * The number of the last event that a worker has begun, in memory that both threads share. A worker that hangs sends no
 * report, and its cell must still know which events never ran. Each side writes its own field before it reads the
 * other's, so no event can both run there and count as not begun here.
 */
export class BegunMark {
  readonly #fields: Int32Array;

  constructor(readonly buffer: SharedArrayBuffer = new SharedArrayBuffer(8)) {
    this.#fields = new Int32Array(buffer);
  }

  /** In the worker: notes that an event begins, and returns whether it may. Events begin in the order of their numbers. */
  begin(number: number): boolean {
    if (Atomics.load(this.#fields, CLOSED) === 1) return false;
    Atomics.store(this.#fields, BEGUN, number);
    return Atomics.load(this.#fields, CLOSED) === 0;
  }

  /** Lets no more events begin. */
  close(): void {
    Atomics.store(this.#fields, CLOSED, 1);
  }

  /** After `close`: whether an event has begun. The field wraps around, so the difference decides. */
  hasBegun(number: number): boolean {
    return ((number - Atomics.load(this.#fields, BEGUN)) | 0) <= 0;
  }
}
