import { createContext, Script } from "node:vm";

/** The longest limit that `node:vm` takes. */
const LONGEST = 2 ** 31 - 1;

/**
 * Cuts short a call that holds the thread for too long. `Worker.terminate` does not: on Deno 2.9 a worker that spins
 * goes on spinning. A guarded call costs some 50 µs, so it is made for a slice of work, not for each event.
 */
export class Guard {
  isInside = false;
  readonly #script = new Script("call()");
  readonly #context = createContext({ call: undefined });

  /** Gives what `call` gives, or else what `onOverrun` does. Nothing that the call had begun can be trusted then. */
  run<T>(limit: number, call: () => T, onOverrun: () => T): T {
    if (this.isInside) return call();
    let outcome: (() => T) | undefined;
    this.#context.call = () => {
      try {
        const value = call();
        outcome = () => value;
      } catch (error) {
        outcome = () => {
          throw error;
        };
      }
    };
    this.isInside = true;
    try {
      if (limit > LONGEST) this.#context.call();
      else this.#script.runInContext(this.#context, { timeout: Math.ceil(limit) });
    } catch {
      // The call's own errors are caught above, so this is the limit.
    }
    this.isInside = false;
    return (outcome ?? onOverrun)();
  }
}
