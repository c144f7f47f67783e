/** Where a server is, who logs in, and how the connection is secured. */
import { createPrivateKey } from "node:crypto";
import { readFileSync } from "node:fs";
import type { ConnectionOptions } from "node:tls";
import * as Redacted from "effect/Redacted";
import { knownOptions } from "../../loop/internal.ts";
import { InvalidOption } from "../../loop/mod.ts";
import { environment } from "../environment.ts";
import type { Parameters } from "./url.ts";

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

/** Refuses an unknown option. The error shows its type alone, since `ssl` or `password` would hold a secret. */
export function knownSecretOptions(options: object, known: ReadonlyArray<string>): void {
  if (typeof options !== "object" || options === null) throw new InvalidOption("options", "an object", typeof options);
  const given = Object.entries(options).filter(([, value]) => value !== undefined);
  knownOptions(Object.fromEntries(given.map(([name, value]) => [name, typeof value])), known);
}

/** Reads the `tls` option. The error does not show it, since it may hold a key. */
function tlsOption(input: boolean | PostgresTls | undefined): PostgresTls {
  if (input === undefined || typeof input === "boolean") return {};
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

/** libpq's modes, less those that mean the same as one of these here. */
type Mode = "disable" | "prefer" | "no-verify" | "verify-ca" | "verify-full";

function modeOf(
  { sslmode, sslrootcert, sslcert, channel_binding }: Parameters,
  tls: boolean | PostgresTls | undefined,
): Mode {
  if (tls === false || (!tls && sslmode === "disable")) return "disable";
  const given = typeof tls === "object" ? tls : {};
  if (given.rejectUnauthorized === false) return "no-verify";
  if (sslmode === "no-verify" && given.rejectUnauthorized === undefined) return "no-verify";
  const hasAuthority = given.ca !== undefined || (sslrootcert !== undefined && sslrootcert !== "system");
  // Anybody can get a certificate from a public authority, so without one's own the name must be checked too.
  if (hasAuthority && (sslmode === "verify-ca" || (!tls && sslmode === "prefer"))) return "verify-ca";
  const isDemanded = tls || sslrootcert || channel_binding === "require" || (sslcert && !sslmode);
  return isDemanded || (sslmode && sslmode !== "prefer" && sslmode !== "allow") ? "verify-full" : "prefer";
}

/** A server and a login. Its constructor throws `InvalidOption`. */
export class Endpoint {
  readonly host: string;
  readonly port: number;
  /** The path of its Unix socket, if the host is a folder. */
  readonly path: string | undefined;
  readonly user: string | undefined;
  readonly password: Redacted.Redacted | undefined;
  readonly database: string;
  readonly applicationName: string;
  /** Settings for the server, in the form of its command line. */
  readonly serverOptions: string | undefined;
  readonly mode: Mode;
  /** For how many milliseconds to wait for a connection. */
  readonly connectTimeout: number;
  readonly #parameters: Parameters;
  readonly #tls: PostgresTls;

  /** `timeout` is for how many milliseconds to wait for each answer. */
  constructor(
    option: string,
    parameters: Parameters,
    tls: boolean | PostgresTls | undefined,
    readonly timeout: number,
  ) {
    const { host = "localhost", port = "5432", user = environment("USER"), password } = parameters;
    this.#parameters = parameters;
    this.#tls = tlsOption(tls);
    this.host = host;
    this.port = Number(port);
    this.path = host.startsWith("/") ? `${host}/.s.PGSQL.${port}` : undefined;
    this.user = user;
    this.password = password === undefined ? undefined : Redacted.make(password);
    this.database = parameters.dbname ?? user ?? "";
    this.applicationName = parameters.application_name ?? "tidewell";
    this.serverOptions = parameters.options;
    this.mode = this.path === undefined ? modeOf(parameters, tls) : "disable";
    const seconds = Number(parameters.connect_timeout);
    this.connectTimeout = seconds > 0 ? Math.min(1000 * seconds, timeout) : timeout;
    // The client cannot bind a login to its channel. A checked certificate keeps out the same man in the middle.
    if (parameters.channel_binding === "require" && !this.mode.startsWith("verify")) {
      throw new InvalidOption(
        option,
        "a URL without channel_binding=require, unless the certificate is checked",
        this.mode,
      );
    }
  }

  /** The URL of its database, without the login. */
  get name(): string {
    const host = this.path ? encodeURIComponent(this.host) : this.host.includes(":") ? `[${this.host}]` : this.host;
    return `postgres://${host}${this.#parameters.port ? `:${this.port}` : ""}/${encodeURIComponent(this.database)}`;
  }

  /** The options of a TLS handshake. The files that the URL names are read each time, since certificates are renewed. */
  tlsOptions(): ConnectionOptions {
    const { sslrootcert, sslcert, sslkey } = this.#parameters;
    const paths = Object.entries({
      ca: sslrootcert === "system" ? undefined : sslrootcert,
      cert: sslcert,
      key: sslkey,
    });
    const options: ConnectionOptions & PostgresTls = {
      ...Object.fromEntries(paths.flatMap(([field, path]) => path ? [[field, readFileSync(path, "utf8")]] : [])),
      ...this.#tls,
      rejectUnauthorized: this.mode.startsWith("verify"),
      ...this.mode === "verify-ca" && { checkServerIdentity: () => undefined },
    };
    // This names what is wrong with a key, where a handshake would hang or go on without it.
    if (options.key !== undefined) createPrivateKey(options.key);
    return options;
  }
}
