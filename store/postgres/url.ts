/** Connection URLs, read as libpq reads them. No error shows the URL, since it may hold a password. */
import { SECRET } from "../../loop/internal.ts";
import { InvalidOption } from "../../loop/mod.ts";
import { environment } from "../environment.ts";

/** What a URL and the environment say, under libpq's names. Nothing is empty. */
export type Parameters = Readonly<Partial<Record<string, string>>>;

/** The parameters that are used, and the variable of the environment that each falls back on. */
const USED = new Map([
  ["host", "PGHOST"],
  ["port", "PGPORT"],
  ["dbname", "PGDATABASE"],
  ["user", "PGUSER"],
  ["password", "PGPASSWORD"],
  ["options", "PGOPTIONS"],
  ["application_name", "PGAPPNAME"],
  ["connect_timeout", "PGCONNECT_TIMEOUT"],
  ["sslmode", "PGSSLMODE"],
  ["sslrootcert", "PGSSLROOTCERT"],
  ["sslcert", "PGSSLCERT"],
  ["sslkey", "PGSSLKEY"],
  ["channel_binding", "PGCHANNELBINDING"],
  ["gssencmode", "PGGSSENCMODE"],
  ["schema", undefined],
]);

/** Variables by which libpq would connect elsewhere, or more strictly, than this client does. */
const UNREAD = ["PGSERVICE", "PGHOSTADDR", "PGREQUIRESSL", "PGREQUIREAUTH", "PGREQUIREPEER", "PGSSLCRL", "PGSSLCRLDIR"];

/** Parameters that tune a client or its pool, and change neither where it connects nor how safely. */
const TUNING = new RegExp(
  "^(keepalives(_idle|_interval|_count)?|tcp_user_timeout|fallback_application_name|sslcompression|" +
    "pgbouncer|connection_limit|pool_timeout|statement_cache_size|supa|workaround|uselibpqcompat)$",
);

/** Parameters that are taken with these values alone. */
const CHOICES = new Map([
  ["sslmode", ["disable", "allow", "prefer", "no-verify", "require", "verify-ca", "verify-full"]],
  ["ssl", ["true", "1", "false", "0"]],
  ["channel_binding", ["disable", "prefer", "require"]],
  ["sslnegotiation", ["postgres", "direct"]],
  ["sslsni", ["1"]],
  ["gssencmode", ["disable", "prefer"]],
  ["target_session_attrs", ["any", "read-write", "primary"]],
  ["client_encoding", ["UTF8", "utf8", "UTF-8", "utf-8", "auto"]],
]);

/** Unlike a web address, it may have a user without a host, and `#` or `?` in its password. */
const FORM = new RegExp(
  "^postgres(?:ql)?://(?:(?<user>[^:/?]*)(?::(?<password>[^/]*))?@)?" +
    "(?:\\[(?<address>[^\\]]*)\\]|(?<host>[^:/?@]*))(?::(?<port>\\d*))?(?<others>,[^/?]*)?" +
    "(?:/(?<dbname>[^?@]*))?(?:\\?(?<query>.*))?$",
  "i",
);

/** Reads a URL. It throws `InvalidOption`. */
export function urlOption(option: string, input: string | URL): Parameters {
  const refuse = (expected: string, found: unknown = SECRET): never => {
    throw new InvalidOption(option, expected, found);
  };
  const decode = (text: string): string => {
    try {
      return decodeURIComponent(text);
    } catch {
      return refuse("a URL in which % is written as %25");
    }
  };
  const { address, others, query = "", ...parts } = FORM.exec(`${input}`.trim())?.groups ??
    refuse("a URL such as postgres://user:password@host/database, with / in the password as %2F", input && SECRET);
  const given = new Map(
    Object.entries({ ...parts, host: address ?? parts.host }).map(([k, v]) => [k, decode(v ?? "")]),
  );
  for (const pair of query.split("&").filter(Boolean)) {
    const [, name, value] = /^([^=]*)=?(.*)$/.exec(pair)!;
    if (!USED.has(name) && !CHOICES.has(name) && !TUNING.test(name)) {
      refuse(`a URL whose parameters are known, such as ${[...USED.keys()].join(", ")}`, name);
    }
    // An empty one is mostly a variable that was not set.
    if (value === "" && CHOICES.has(name)) refuse(`a URL whose ${name} is ${CHOICES.get(name)!.join(" or ")}`, value);
    // libpq keeps a `+`, but no server option has one, and `URLSearchParams` writes it for a space.
    given.set(name, decode(name === "options" ? value.replaceAll("+", " ") : value));
  }
  // Other clients ask for TLS in this way.
  if (!given.get("sslmode") && given.has("ssl")) {
    given.set("sslmode", /^[t1]/.test(given.get("ssl")!) ? "require" : "disable");
  }
  if (!given.get("sslmode") && given.get("sslnegotiation") === "direct") given.set("sslmode", "require");
  for (const [name, variable] of USED) if (variable && !given.get(name)) given.set(name, environment(variable) ?? "");

  const unread = [...UNREAD, ...given.get("password") ? [] : ["PGPASSFILE"]].find((name) => environment(name));
  if (unread) refuse(`a URL that says it all, with ${unread} unset, since that is not read`);
  const parameters: Parameters = Object.fromEntries([...given].filter(([, value]) => value !== ""));
  for (const [name, choices] of CHOICES) {
    const value = parameters[name];
    if (value !== undefined && !choices.includes(value)) {
      refuse(`a URL whose ${name} is ${choices.join(" or ")}`, value);
    }
  }
  const { host, port = "5432", connect_timeout = "0" } = parameters;
  if (others !== undefined || host?.includes(",")) refuse("a URL with one host", "several hosts");
  if (!/^\d+$/.test(port) || Number(port) < 1 || Number(port) > 65535) refuse("a URL whose port is up to 65535", port);
  if (!/^-?\d+$/.test(connect_timeout)) refuse("a URL whose connect_timeout is in whole seconds", connect_timeout);
  return parameters;
}

/** The parameters that say how a connection is secured. */
export function securityOf(parameters: Parameters): Parameters {
  return Object.fromEntries(Object.entries(parameters).filter(([name]) => /^(ssl.|channel_binding)/.test(name)));
}

/** The variables of the environment that lead one of PostgreSQL's own programs to the same database. */
export function variablesOf(parameters: Parameters): Record<string, string> {
  const given = [...USED].flatMap(([name, variable]) =>
    variable && parameters[name] ? [[variable, parameters[name]]] : []
  );
  // libpq's `require` verifies nothing.
  return { ...Object.fromEntries(given), ...(parameters.sslmode === "no-verify" && { PGSSLMODE: "require" }) };
}
