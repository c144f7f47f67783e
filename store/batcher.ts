import { setImmediate } from "node:timers/promises";
import { withResolvers } from "../loop/internal.ts";
import { StoreUnavailable } from "./errors.ts";

/** A batch takes no more calls once it has this many, or this many characters of data. */
const BATCH_CALLS = 1000;
const BATCH_SIZE = 4_000_000;

interface Call<In, Out> extends PromiseWithResolvers<Out> {
  readonly input: In;
}

/** Sends calls in batches, one batch at a time. What comes while one is under way goes with the next. */
export class Batcher<In, Out> {
  readonly #waiting: Array<Call<In, Out>> = [];
  #isSending = false;

  constructor(
    private readonly send: (inputs: ReadonlyArray<In>) => Promise<ReadonlyArray<Out>>,
    private readonly sizeOf: (input: In) => number = () => 0,
  ) {}

  add(input: In): Promise<Out> {
    const call = { input, ...withResolvers<Out>() };
    this.#waiting.push(call);
    if (!this.#isSending) this.#sendAll();
    return call.promise;
  }

  async #sendAll(): Promise<void> {
    this.#isSending = true;
    while (this.#waiting.length > 0) {
      // Callers that the last batch has answered, and requests that have arrived meanwhile, get to join this one.
      await setImmediate();
      const batch = this.#takeBatch();
      try {
        const results = await this.send(batch.map((call) => call.input));
        batch.forEach((call, index) => call.resolve(results[index]));
      } catch (error) {
        // Those behind would each wait as long again, and pile up for as long as the store is away.
        const failed = error instanceof StoreUnavailable ? batch.concat(this.#waiting.splice(0)) : batch;
        for (const call of failed) call.reject(error);
      }
    }
    this.#isSending = false;
  }

  #takeBatch(): Array<Call<In, Out>> {
    const most = Math.min(this.#waiting.length, BATCH_CALLS);
    let count = 0;
    for (let size = 0; count < most && size < BATCH_SIZE; count++) size += this.sizeOf(this.#waiting[count].input);
    return this.#waiting.splice(0, count);
  }
}
