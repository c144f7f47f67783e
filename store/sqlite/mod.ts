/**
 * A store in one SQLite file, for the processes of one machine.
 *
 * @module
 */
import { resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { knownOptions, millisOption } from "../../loop/internal.ts";
import { InvalidOption } from "../../loop/mod.ts";
import { type Store, storeOf } from "../store.ts";
import { SqliteSession } from "./session.ts";

/** The options of `sqlite`. */
export interface SqliteOptions {
  /**
   * For how many milliseconds a start waits for another process to let go of its cell, as in a rolling restart.
   * @default 0
   */
  readonly lockTimeout?: number;
}

/**
 * A store in the SQLite file at `path`. The file is made on first use, and its folder must exist.
 *
 * ```ts
 * import { sqlite } from "@tidewell/core/store/sqlite";
 *
 * const store = sqlite("hooks.db"); // Nothing is opened until a cell or a registry uses it.
 * ```
 *
 * @throws {InvalidOption} If the path is empty or `:memory:`, or an option is wrong.
 */
export function sqlite(path: string | URL, options: SqliteOptions = {}): Store {
  const name = path instanceof URL && path.protocol === "file:" ? fileURLToPath(path) : path;
  if (typeof name !== "string" || name === "" || name === ":memory:" || name.includes("\0")) {
    throw new InvalidOption("path", "the path of a file (leave `store` out to keep things in memory)", path);
  }
  knownOptions(options, ["lockTimeout"]);
  const lockTimeout = millisOption("lockTimeout", options.lockTimeout, 0);
  const file = resolve(name);
  const attach = (): Promise<SqliteSession> => SqliteSession.open(name, file, 0, false);
  return storeOf({
    name,
    identity: `sqlite:${file}`,
    connect: () => SqliteSession.open(name, file, lockTimeout, true),
    attach,
    async backup(copy) {
      const session = await attach();
      await session.database.copyTo(copy).finally(() => session.close());
    },
  });
}
