import { StoreFailed, StoreUnavailable } from "../errors.ts";

/**
 * The SQLSTATEs that time may mend: a lost connection, a standby after a failover, a deadlock, a full disk or too many
 * connections, a lock that was not granted, a shutdown or a cancelled statement, and a fault of the server or a pooler.
 */
const PASSING = /^(08|25006|40|53|55P03|57|58|XX000)/;

const UNTRUSTED = "Check the host name, and give its authority as sslrootcert=FILE or `tls.ca`. " +
  "sslmode=verify-ca leaves the name unchecked, and sslmode=no-verify believes any server";

/** What a user can mend, by the code and the message of an error at the start. */
const PROBLEMS: ReadonlyArray<[RegExp, string]> = [
  [/no encryption|SSL off|(SSL|TLS).* required/i, "is on a server that demands TLS. Set sslmode=require in the URL"],
  [/client certificate/, "is on a server that asks for the client's certificate. Set sslcert and sslkey in the URL"],
  [/(ENOENT|EACCES|EISDIR).*(open|read)|No such file.*(open|read)/, "cannot read a file that its URL names"],
  [/^28|authentication failed|requested password/i, "has refused the login. Check the user and password in the URL"],
  [/^3D000|no such database/, "names a database that does not exist"],
  [/^42501/, "needs a role that may create its schema, or that owns it"],
  [/certificate|UnknownIssuer/i, `has a certificate that is not trusted. ${UNTRUSTED}`],
  // This is all that Deno 2.5 says of a handshake that has failed.
  [/write UNKNOWN/, `has failed at TLS, likely since its certificate is not trusted. ${UNTRUSTED}`],
  [/does not support TLS/, "is on a server without TLS"],
  [/Requires (net|env|read) access/, "needs a permission"],
];

/** The SQLSTATE of an error that the server has sent. */
export function sqlStateOf(error: unknown): string | undefined {
  // The client copies the fields of the server's message onto the error. A socket's error has a code but no severity.
  return error instanceof Error && "severity" in error && "code" in error ? String(error.code) : undefined;
}

/**
 * This package's error for a call that has failed. Only an `ERROR` of the statement itself shows that it was undone. A
 * pooler that has lost its server sends `FATAL`, or the code of an internal error, whether or not there was a commit.
 */
export function callFailure(store: string, error: unknown): StoreFailed | StoreUnavailable {
  const state = sqlStateOf(error);
  const isUndone = state !== undefined && !PASSING.test(state) && !isFatal(error);
  return isUndone ? new StoreFailed(store, "has failed", error) : new StoreUnavailable(store, error);
}

function isFatal(error: unknown): boolean {
  const { severity, severityUnlocalized = severity } = error as Record<string, unknown>; // The server has sent it.
  return severityUnlocalized !== "ERROR";
}

/** This package's error for a store that could not be opened. */
export function openFailure(store: string, error: unknown): StoreFailed | StoreUnavailable {
  const text = `${sqlStateOf(error) ?? ""} ${error}`;
  const problem = PROBLEMS.find(([words]) => words.test(text))?.[1];
  return problem === undefined ? callFailure(store, error) : new StoreFailed(store, problem, error);
}
