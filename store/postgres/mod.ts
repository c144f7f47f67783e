/**
 * A store in PostgreSQL, which any number of processes share.
 *
 * @module
 */
import type * as Duration from "effect/Duration";
import { countOption, periodOption } from "../../loop/internal.ts";
import { InvalidOption } from "../../loop/mod.ts";
import { StoreFailed } from "../errors.ts";
import { type Store, storeOf } from "../store.ts";
import type { Endpoint } from "./connection.ts";
import { Database } from "./database.ts";
import { knownSecretOptions, loadEndpoint, type PostgresTls, tlsOption, urlOption } from "./options.ts";
import { PostgresSession } from "./session.ts";
import { setUp } from "./setup.ts";

export type { PostgresTls };

/** The options of `postgres`. */
export interface PostgresOptions {
  /**
   * The schema that holds the tables, and nothing else. It is made on first use.
   * @default "tidewell"
   */
  readonly schema?: string;
  /** Whether to use TLS, and how. Without it, `sslmode` in the URL decides. */
  readonly tls?: boolean | PostgresTls;
  /**
   * How long a process may be silent before the others take over its keys.
   * @default "15 seconds"
   */
  readonly lease?: Duration.Input;
  /**
   * How long to wait for a connection or an answer before connecting again.
   * @default "15 seconds"
   */
  readonly timeout?: Duration.Input;
  /**
   * The most connections for queries. One more listens for other processes' writes.
   * @default 4
   */
  readonly connections?: number;
  /** A URL that leads past the pooler, to listen on. Without it, a process behind a pooler polls. */
  readonly listenUrl?: string | URL;
}

/**
 * A store in the PostgreSQL database at `url`.
 *
 * ```ts
 * import { postgres } from "@tidewell/core/store/postgres";
 *
 * const store = postgres("postgres://app@localhost/shop"); // Nothing connects until a cell or a registry uses it.
 * ```
 *
 * @throws {InvalidOption} If the URL or an option is wrong.
 */
export function postgres(url: string | URL, options: PostgresOptions = {}): Store {
  const target = urlOption("url", url);
  knownSecretOptions(options, ["schema", "tls", "lease", "timeout", "connections", "listenUrl"]);
  const { schema = "tidewell" } = options;
  if (typeof schema !== "string" || !/^(?!pg_)[a-z_][a-z0-9_]{0,62}$/.test(schema)) {
    throw new InvalidOption("schema", "up to 63 of a-z, 0-9 and _, not starting with a digit or pg_", schema);
  }
  const tls = tlsOption(options.tls);
  const lease = periodOption("lease", options.lease, 15_000);
  // A longer delay would make `setTimeout` fire at once.
  const timeout = Math.min(periodOption("timeout", options.timeout, 15_000), 2 ** 31 - 1);
  const connections = countOption("connections", options.connections, 4);
  const direct = options.listenUrl === undefined ? undefined : urlOption("listenUrl", options.listenUrl);
  const name = `postgres://${target.host}${target.pathname}?schema=${schema}`;

  function endpointOf(url: URL): Endpoint {
    try {
      return loadEndpoint(url, tls, timeout);
    } catch (error) {
      throw new StoreFailed(name, "cannot read a file that its URL names", error);
    }
  }

  async function connect(): Promise<PostgresSession> {
    const listenAt = direct && endpointOf(direct);
    const database = new Database(name, schema, endpointOf(target), connections);
    try {
      await setUp(database);
    } catch (error) {
      await database.close();
      throw error;
    }
    return new PostgresSession(database, lease, listenAt);
  }

  return storeOf({ name, identity: `${target.href} ${schema}`, connect });
}
