import { Behaviors, Cells, type Environment, type Store, type Untyped } from "@tidewell/core/promises";
import { storeOf, storeOption } from "../../../store/store.ts";

export type Body = (store: Store) => Promise<void>;

export const byKey = (event: { payload: Untyped }) => event.payload.key;
export const range = (count: number) => Array.from({ length: count }, (_, n) => n);
export const numbers = (count: number) => range(count).map((payload) => ({ topic: "n", payload }));
export const never = () => new Promise<void>(() => {});

/** Adds `n`, fails after the change if `fails` says so, and emits the total. */
export function adder() {
  let sum = 0;
  return {
    process(event: Untyped, { emit, attempt }: Untyped) {
      if (event.topic === "sum?") return event.respond(sum);
      sum += event.payload.n;
      emit("sum", { key: event.payload.key, n: event.payload.n, sum });
      if (attempt <= (event.payload.fails ?? 0)) throw new RangeError("no");
    },
    save: () => sum,
    restore(saved: number) {
      sum = saved;
    },
  };
}

export const adders = Behaviors.keyed(byKey, adder);
export const quietly = () => Cells.environment({ onDeadLetter() {} });
export const cellOf = async (env: Environment, id: string) =>
  (await env.snapshot()).cells.find((cell) => cell.id === id)!;

/** The same store, with a count of its commits and of the characters in them. */
export function metered(store: Store, calls: { commits: number; bytes: number }) {
  const driver = storeOption("store", store);
  async function connect() {
    const session = await driver.connect();
    const commit = session.commit.bind(session);
    session.commit = (changes) => {
      calls.commits++;
      calls.bytes += JSON.stringify(changes).length;
      return commit(changes);
    };
    return session;
  }
  return storeOf({ ...driver, connect });
}
