/**
 * A store in this process's memory, for tests. Environments share it as processes share PostgreSQL.
 *
 * @module
 */
import type * as Duration from "effect/Duration";
import { knownOptions, periodOption } from "../../loop/internal.ts";
import { type Store, storeOf } from "../store.ts";
import { MemorySession, Tables } from "./session.ts";

/** The options of `memory`. */
export interface MemoryOptions {
  /**
   * How long an environment may be silent before the others take over its work.
   * @default "15 seconds"
   */
  readonly lease?: Duration.Input;
}

/**
 * A new, empty store, which lasts as long as the value. Its leases run on the clock of the first part that uses it.
 *
 * @throws {InvalidOption} If an option is wrong.
 */
export function memory(options: MemoryOptions = {}): Store {
  knownOptions(options, ["lease"]);
  const lease = periodOption("lease", options.lease, 15_000);
  let tables: Tables | undefined;
  return storeOf({
    name: "memory",
    identity: crypto.randomUUID(),
    connect: (now = Date.now) => Promise.resolve(new MemorySession(tables ??= new Tables(now), lease)),
  });
}
