// The network between a process and the store. It knows nothing of the calls that it carries.
import { type Store, StoreFailed, StoreUnavailable } from "@tidewell/core";
import { storeOf, storeOption } from "../../store/store.ts";
import type { Process } from "./world.ts";

export const FAULTS = ["fails", "is lost", "loses its answer", "hangs"] as const;

type Fault = typeof FAULTS[number];

const TIMEOUT = 15_000;

/** The store as one process reaches it. `faultOf` decides what happens to each call. */
export function lineTo(store: Store, process: Process, faultOf: (call: string) => Fault | undefined): Store {
  const { world } = process;
  const driver = storeOption("store", store);
  const latency = () => 1 + world.below(3);

  function carry(name: string, call: () => Promise<unknown>) {
    const fault = name === "close" ? undefined : faultOf(name);
    const arrives = fault === undefined || fault === "loses its answer" || (fault === "hangs" && world.below(2) === 0);
    return new Promise((resolve, reject) => {
      const answer = (settle: (value: unknown) => void) => (value: unknown) =>
        fault ?? process.after(latency(), () => settle(value));
      // What was sent arrives even if its sender has died.
      if (arrives) world.after(latency(), () => call().then(answer(resolve), answer(reject)));
      if (fault === undefined) return;
      const error = fault === "fails" ? new StoreFailed("line", "has failed") : new StoreUnavailable("line", fault);
      process.after(fault === "hangs" ? TIMEOUT : 10, () => reject(error));
    });
  }

  async function connect() {
    const session = await driver.connect(() => world.now);
    return new Proxy(session, {
      get(_, name: string) {
        const member = Reflect.get(session, name);
        if (name === "onSignal") {
          return (listener: () => void) => session.onSignal(() => process.after(latency(), listener));
        }
        if (typeof member !== "function") return member;
        return (...given: unknown[]) => {
          const sent = structuredClone(given);
          return carry(name, () => member.apply(session, sent));
        };
      },
    });
  }
  return storeOf({ ...driver, connect });
}
