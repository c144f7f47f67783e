import { ENTRY } from "./inside/entry.ts";
import { type Batch, type Order, WORKER_NAME } from "./messages.ts";

/** A batch is sent at this size, so that the worker has the first half of its events while the second is being made. */
const BATCH = 128;

/** One `Worker`, and the orders that are about to go to it. */
export class Thread {
  readonly #worker = new Worker(ENTRY, { type: "module", name: WORKER_NAME });
  #orders: Order[] = [];

  /** `onError` hears of what the worker could not report itself. */
  constructor(onBatch: (batch: Batch) => void, onError: (cause: unknown) => void) {
    this.#worker.onmessage = ({ data }) => onBatch(data);
    this.#worker.onmessageerror = ({ data }) => onError(data);
    this.#worker.onerror = (event) => {
      event.preventDefault();
      onError(new Error(event.message));
    };
  }

  /** Sends an order, together with the others of this turn. */
  post(order: Order): void {
    const count = this.#orders.push(order);
    if (count === BATCH) this.#flush();
    else if (count === 1) queueMicrotask(this.#flush);
  }

  kill(): void {
    const worker = this.#worker;
    this.#orders = [];
    worker.onmessage = null;
    worker.onmessageerror = null;
    worker.onerror = (event) => event.preventDefault();
    letGo(worker);
    worker.terminate();
  }

  readonly #flush = (): void => {
    if (this.#orders.length > 0) this.#worker.postMessage(this.#orders);
    this.#orders = [];
  };
}

/**
 * Deno 2.9 ends a worker only when its event loop turns, and one that never gets there keeps the process alive. The
 * method that unrefs a worker is the one under a nameless symbol. Where there is no such method, nothing is done.
 */
function letGo(worker: Worker): void {
  const nameless = Object.getOwnPropertySymbols(Worker.prototype).filter((key) => key.description === undefined);
  const setRef = nameless.length === 1 ? Reflect.get(worker, nameless[0]) : undefined;
  if (typeof setRef === "function") setRef.call(worker, false);
}
