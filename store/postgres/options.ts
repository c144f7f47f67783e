import { readFileSync } from "node:fs";
import * as Redacted from "effect/Redacted";
import { knownOptions } from "../../loop/internal.ts";
import { InvalidOption } from "../../loop/mod.ts";
import type { Endpoint } from "./connection.ts";

/** How to secure the connection. Certificates and keys are PEM text. */
export interface PostgresTls {
  /** The authorities to trust, in place of the system's. */
  readonly ca?: string;
  /** The client's certificate and key, for a server that asks for them. */
  readonly cert?: string;
  readonly key?: string;
  /** The name to expect in the server's certificate, if it is not the URL's host. */
  readonly servername?: string;
  /**
   * With `false` the connection is encrypted, but any server is believed.
   * @default true
   */
  readonly rejectUnauthorized?: boolean;
}

/** The parameters with which a URL names the files of `PostgresTls`. */
const TLS_FILES = { sslrootcert: "ca", sslcert: "cert", sslkey: "key" } as const;

/** Refuses an unknown option. The error shows its type alone, since `ssl` or `password` would hold a secret. */
export function knownSecretOptions(options: object, known: ReadonlyArray<string>): void {
  if (typeof options !== "object" || options === null) throw new InvalidOption("options", "an object", typeof options);
  const given = Object.entries(options).filter(([, value]) => value !== undefined);
  knownOptions(Object.fromEntries(given.map(([name, value]) => [name, typeof value])), known);
}

/** Reads a URL. The error does not show it, since it may hold a password. */
export function urlOption(option: string, input: string | URL): URL {
  const url = URL.canParse(input) ? new URL(input) : undefined;
  if (url?.protocol === "postgres:" || url?.protocol === "postgresql:") return url;
  const expected = "a URL such as postgres://user:password@host/database, with any # / ? in the password escaped";
  throw new InvalidOption(option, expected, input ? "something else" : input);
}

/** Reads the `tls` option. The error does not show it, since it may hold a key. */
export function tlsOption(input: boolean | PostgresTls | undefined): boolean | PostgresTls | undefined {
  if (input === undefined || typeof input === "boolean") return input;
  if (typeof input !== "object" || input === null) {
    throw new InvalidOption("tls", "a boolean or an object", typeof input);
  }
  const given = Object.entries(input).filter(([, value]) => value !== undefined);
  knownSecretOptions(input, ["ca", "cert", "key", "servername", "rejectUnauthorized"]);
  for (const [name, value] of given) {
    const expected = name === "rejectUnauthorized" ? "boolean" : "string";
    const type = typeof value;
    if (type !== expected) throw new InvalidOption(`tls.${name}`, `a ${expected}`, type);
  }
  return Object.fromEntries(given);
}

/** The endpoint for a URL. It reads the files that the URL names, and throws if it cannot. */
export function loadEndpoint(given: URL, tls: boolean | PostgresTls | undefined, timeout: number): Endpoint {
  const url = new URL(given);
  const { searchParams } = given;
  // Setting it through `searchParams` would write the other parameters anew.
  if (!searchParams.has("application_name")) url.search += `${url.search ? "&" : ""}application_name=tidewell`;
  const isOff = tls === false || (tls === undefined && searchParams.get("sslmode") === "disable");
  const files = Object.entries(isOff ? {} : TLS_FILES).flatMap(([parameter, field]) => {
    const path = searchParams.get(parameter);
    return path === null || path === "system" ? [] : [[field, readFileSync(path, "utf8")]];
  });
  const fields = typeof tls === "object" ? tls : {};
  return {
    url: Redacted.make(url.href),
    timeout,
    tls: files.length > 0 ? { ...Object.fromEntries(files), ...fields } : tls,
  };
}
