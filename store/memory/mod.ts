/**
 * A store in this process's memory, for tests. Environments share it as processes share PostgreSQL. It is SQLite
 * without a file.
 *
 * @module
 */
import type { Duration } from "../../loop/effect.ts";
import { knownOptions, periodOption } from "../../loop/internal.ts";
import { type Store, storeOf } from "../store.ts";
import { Database } from "../sqlite/database.ts";
import { SqliteSession } from "../sqlite/session.ts";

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
  let database: Database | undefined;
  let clock: (() => number) | undefined;
  return storeOf({
    name: "memory",
    identity: crypto.randomUUID(),
    connect(now = Date.now) {
      database ??= Database.inMemory();
      clock ??= now;
      return Promise.resolve(new SqliteSession(database.share(), { lease, now: clock, lockTimeout: 0 }));
    },
  });
}
