import { StoreFailed, StoreUnavailable } from "../errors.ts";

/**
 * The SQLSTATEs that time may mend: a lost connection, a standby after a failover, a deadlock, a full disk or too many
 * connections, a lock that was not granted, a shutdown or a cancelled statement, and a fault of the server's system.
 */
const PASSING = /^(08|25006|40|53|55P03|57|58)/;

/** What a user can mend, by the code and the message of an error at the start. */
const PROBLEMS: ReadonlyArray<[RegExp, string]> = [
  [/^28|authentication failed|requested password/i, "has refused the login. Check the user and password in the URL"],
  [/^3D000|no such database/, "names a database that does not exist"],
  [/^42501/, "needs a role that may create its schema, or that owns it"],
  [/certificate|UnknownIssuer/i, "has a certificate that is not trusted. Check the host name, or set `tls.ca`"],
  // This is all that Deno 2.5 says of a handshake that has failed.
  [/write UNKNOWN/, "has failed at TLS. Its certificate is likely not trusted: check the host name, or set `tls.ca`"],
  [/does not support TLS/, "is on a server without TLS"],
  [/Requires (net|env|read) access/, "needs a permission"],
  [/sslmode|in URL/, "has a URL that cannot be read"],
];

/** The SQLSTATE of an error that the server has sent. */
export function sqlStateOf(error: unknown): string | undefined {
  // The client copies the fields of the server's message onto the error. A socket's error has a code but no severity.
  return error instanceof Error && "severity" in error && "code" in error ? String(error.code) : undefined;
}

/** This package's error for a call that has failed. */
export function callFailure(store: string, error: unknown): StoreFailed | StoreUnavailable {
  const state = sqlStateOf(error);
  if (state === undefined || PASSING.test(state)) return new StoreUnavailable(store, error);
  return new StoreFailed(store, "has failed", error);
}

/** This package's error for a store that could not be opened. */
export function openFailure(store: string, error: unknown): StoreFailed | StoreUnavailable {
  const text = `${sqlStateOf(error) ?? ""} ${error}`;
  const problem = PROBLEMS.find(([words]) => words.test(text))?.[1];
  return problem === undefined ? callFailure(store, error) : new StoreFailed(store, problem, error);
}
