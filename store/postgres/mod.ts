/**
 * A store in PostgreSQL, which any number of processes share.
 *
 * @module
 */
import type { Duration } from "../../loop/effect.ts";
import { countOption, periodOption } from "../../loop/internal.ts";
import { InvalidOption } from "../../loop/mod.ts";
import { type Store, storeOf } from "../store.ts";
import { Database } from "./database.ts";
import { Endpoint, knownSecretOptions, type PostgresTls } from "./endpoint.ts";
import { PostgresSession } from "./session.ts";
import { setUp } from "./setup.ts";
import { securityOf, urlOption } from "./url.ts";

export type { PostgresTls };

/** The options of `postgres`. */
export interface PostgresOptions {
  /**
   * The schema that holds the tables, and nothing else. It is made on first use. The URL's `schema` is used without it.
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
  const parameters = urlOption("url", url);
  knownSecretOptions(options, ["schema", "tls", "lease", "timeout", "connections", "listenUrl"]);
  const schema = schemaOption(options.schema, parameters.schema);
  const lease = periodOption("lease", options.lease, 15_000);
  // A longer delay would make `setTimeout` fire at once.
  const timeout = Math.min(periodOption("timeout", options.timeout, 15_000), 2 ** 31 - 1);
  const connections = countOption("connections", options.connections, 4);
  const { tls, listenUrl } = options;
  const endpoint = new Endpoint("url", parameters, tls, timeout);
  const direct = listenUrl === undefined
    ? undefined
    : new Endpoint("listenUrl", { ...securityOf(parameters), ...urlOption("listenUrl", listenUrl) }, tls, timeout);
  const name = `${endpoint.name}?schema=${schema}`;

  async function open(mayMigrate: boolean): Promise<PostgresSession> {
    const database = new Database(name, schema, endpoint, connections);
    try {
      await setUp(database, options.schema === undefined && parameters.schema !== undefined, mayMigrate);
    } catch (error) {
      await database.close();
      throw error;
    }
    return new PostgresSession(database, lease, direct);
  }

  return storeOf({
    name,
    identity: `${url} ${schema}`,
    connect: () => open(true),
    attach: () => open(false),
    backup: async (file) => (await import("./backup.ts")).dump(name, parameters, schema, file),
  });
}

function schemaOption(given: string | undefined, inUrl: string | undefined): string {
  // Prisma's URLs end in this, and its migrations would drop tables that they do not know.
  if (given === undefined && inUrl === "public") {
    const expected = 'given, as in { schema: "tidewell" }, when the URL has schema=public: the store needs its own';
    throw new InvalidOption("schema", expected, given);
  }
  const schema = given === undefined ? inUrl ?? "tidewell" : given;
  if (typeof schema === "string" && /^(?!pg_)[a-z_][a-z0-9_]{0,62}$/.test(schema)) return schema;
  throw new InvalidOption("schema", "up to 63 of a-z, 0-9 and _, not starting with a digit or pg_", schema);
}
