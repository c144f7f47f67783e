import { type AsyncContext, runInAsyncContext } from "./async_context.ts";

/** An `AbortController` that is made on first use, since one costs more than all the rest of a start. */
export class LazySignal {
  readonly #asyncContext: AsyncContext;
  #controller: AbortController | undefined;
  #aborted = false;
  #reason: unknown;

  /** Listeners run in `asyncContext`, and not in that of whoever aborts. */
  constructor(asyncContext: AsyncContext) {
    this.#asyncContext = asyncContext;
  }

  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    if (this.#aborted) this.#controller.abort(this.#reason);
    return this.#controller.signal;
  }

  /** Whether it has aborted, and somebody holds it who may have noticed. */
  get wasHeard(): boolean {
    return this.#aborted && this.#controller !== undefined;
  }

  /** Aborts the signal. Without a reason, that is an `AbortError`. The first call wins. */
  abort(reason?: unknown): void {
    if (this.#aborted) return;
    this.#aborted = true;
    this.#reason = reason;
    const controller = this.#controller;
    if (controller) runInAsyncContext(this.#asyncContext, () => controller.abort(reason));
  }
}
