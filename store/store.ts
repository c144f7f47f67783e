import { InvalidOption } from "../loop/mod.ts";
import type { Session } from "./session.ts";

/**
 * Where durable cells and scenes are kept, from `sqlite(path)` or `postgres(url)`. It is a plain value: the database is
 * opened by the first part that uses it, and closed after the last.
 */
export interface Store {
  /** How messages name it. It holds no password. */
  readonly name: string;
  /** It exists for the compiler alone. */
  readonly "~store": true;
}

/** What stands behind a `Store`. */
export interface Driver {
  readonly name: string;
  /** Equal for two values that name the same place. Their cells then share commits. */
  readonly identity: string;
  /** Opens a session. It rejects with `StoreFailed`, `StoreLocked`, `StoreUnavailable` or `UnknownVersion`. */
  connect(): Promise<Session>;
}

const drivers = new WeakMap<object, Driver>();

/** Makes the value that users hold for a driver. */
export function storeOf(driver: Driver): Store {
  const store: Store = Object.freeze({ name: driver.name, "~store": true });
  drivers.set(store, driver);
  return store;
}

/** Reads a `store` option. It throws `InvalidOption`. */
export function storeOption(option: string, input: Store): Driver {
  const driver = drivers.get(input);
  if (driver !== undefined) return driver;
  // Text here is often a URL, whose password must not reach a log.
  const shown = typeof input === "string" ? "a string" : input;
  throw new InvalidOption(option, "what sqlite(path) or postgres(url) returns", shown);
}
