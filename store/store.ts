import { notAStore, provideTurns } from "../loop/internal.ts";
import type { Store } from "../loop/mod.ts";
import type { Session } from "./session.ts";

export type { Store };

/** What stands behind a `Store`. */
export interface Driver {
  readonly name: string;
  /** Equal for two values that name the same place. Their cells then share commits. */
  readonly identity: string;
  /** Opens a session. `now` is the clock for a store that has none. It rejects with `StoreFailed`, `StoreLocked`, `StoreUnavailable` or `UnknownVersion`. */
  connect(now?: () => number): Promise<Session>;
  /** The same for an operator, who never makes or migrates a store. A driver without it has nothing to migrate. */
  attach?(): Promise<Session>;
  /** Writes a copy, as of one moment, into a new file. */
  backup?(file: string): Promise<void>;
}

const drivers = new WeakMap<object, Driver>();

/** Makes the value that users hold for a driver. */
export function storeOf(driver: Driver): Store {
  const store: Store = Object.freeze({ name: driver.name, "~store": true });
  drivers.set(store, driver);
  provideTurns(store, async (name, now) => (await import("./turns.ts")).StoredTurns.open(driver, name, now));
  return store;
}

/** Reads a `store` option. It throws `InvalidOption`. */
export function storeOption(option: string, input: Store): Driver {
  const driver = drivers.get(input);
  if (driver !== undefined) return driver;
  throw notAStore(option, input);
}
