import { type Authenticator, credsAuthenticator, nkeyAuthenticator } from "@nats-io/nats-core";
import type { NodeConnectionOptions } from "@nats-io/transport-node";
import type { Duration } from "../../loop/effect.ts";
import { countOption, knownOptions, nameOption, periodOption } from "../../loop/internal.ts";
import { InvalidOption, type Name } from "../../loop/mod.ts";

/** Certificates and a key, as PEM text. */
export interface NatsTls {
  /** The authority that has signed the server's certificate. The default is the system's. */
  readonly ca?: string;
  /** This client's certificate, for a server that asks for one. */
  readonly cert?: string;
  /** The key of that certificate. */
  readonly key?: string;
}

/** The options of a connection. */
export interface NatsOptions {
  /** One server or several, such as `nats://10.0.0.5:4222`. There is no default. */
  readonly servers: string | ReadonlyArray<string>;
  /** The name in errors, logs and the server's list of clients. The default is `nats`. */
  readonly name?: Name;
  /** A user's name, to go with `password`. */
  readonly user?: string;
  /** That user's password. */
  readonly password?: string;
  /** The server's token. */
  readonly token?: string;
  /** The seed of an NKey. */
  readonly nkey?: string;
  /** The text of a `.creds` file. */
  readonly credentials?: string;
  /** Insists on TLS. Without it, TLS is used where the server offers it. */
  readonly tls?: true | NatsTls;
  /**
   * How long connecting, and each call to the broker, may take. A server that is silent for about this long, but at
   * least 3 and at most 30 seconds, is left for another.
   *
   * @default "5 seconds"
   */
  readonly timeout?: Duration.Input;
  /** How many servers of a cluster keep each stream. The default is 1. */
  readonly replicas?: number;
}

/** A connection's options, read and checked. */
export interface ConnectSettings {
  readonly name: string;
  readonly timeout: number;
  readonly replicas: number;
  readonly client: NodeConnectionOptions;
}

const SECRETS = ["password", "token", "nkey", "credentials"] as const;

/** An error shows the value that it refuses, and these values may be secrets. */
const HIDDEN = "(not shown)";

/** Reads a connection's options. It throws `InvalidOption`. */
export function connectSettings(options: NatsOptions): ConnectSettings {
  knownOptions(hidden(options), ["servers", "name", "user", ...SECRETS, "tls", "timeout", "replicas"]);
  for (const option of ["user", ...SECRETS] as const) checkText(option, options[option]);
  const [first, second] = SECRETS.filter((option) => options[option] !== undefined);
  if (second) throw new InvalidOption(second, `left out beside "${first}"`, HIDDEN);
  if ((options.user === undefined) !== (options.password === undefined)) {
    throw new InvalidOption("password", 'given together with "user"', HIDDEN);
  }
  const name = nameOption("name", options.name, "nats");
  const timeout = Math.ceil(Math.min(periodOption("timeout", options.timeout, 5000), 2 ** 30));
  const servers = serversOption(options.servers);
  const client: NodeConnectionOptions = {
    servers,
    name,
    timeout,
    user: options.user,
    pass: options.password,
    token: options.token,
    authenticator: authenticatorOf(options),
    // The client ignores an address's scheme, and would talk to a `tls://` server in the clear.
    tls: tlsOption(options.tls ?? (servers.some((server) => /^tls:/i.test(server)) || undefined)),
    maxReconnectAttempts: -1,
    // A server that comes back may refuse a login for a while, and that must not end the reconnecting either.
    ignoreAuthErrorAbort: true,
    reconnectTimeWait: 250,
    reconnectJitterTLS: 250,
    // The client leaves a server when two pings are unanswered at the time for a third, so within about the timeout.
    pingInterval: Math.min(Math.max(Math.ceil(timeout / 3), 1000), 10_000),
    noAsyncTraces: true,
  };
  return { name, timeout, replicas: countOption("replicas", options.replicas, 1, 1, 5), client };
}

function hidden(options: object): object {
  if (typeof options !== "object" || options === null) throw new InvalidOption("options", "an object", HIDDEN);
  return Object.fromEntries(Object.entries(options).map(([key, value]) => [key, value === undefined ? value : HIDDEN]));
}

function checkText(option: string, value: string | undefined): void {
  if (value === undefined || (typeof value === "string" && value !== "")) return;
  throw new InvalidOption(option, "a string that is not empty", HIDDEN);
}

/** The client would fill in a missing host with its default, and would drop a login from the address in silence. */
function serversOption(input: NatsOptions["servers"]): string[] {
  const servers = [input].flat();
  const isAddress = (it: unknown): boolean =>
    typeof it === "string" && /^((nats|tls):\/\/)?([\w.-]+|\[[\da-f:.]+\])(:\d{1,5})?\/?$/i.test(it);
  if (servers.length > 0 && servers.every(isAddress)) return servers;
  const shown = servers.some((it) => String(it).includes("@")) ? HIDDEN : input;
  throw new InvalidOption("servers", 'one or more addresses such as "nats://host:4222", with no login in them', shown);
}

function authenticatorOf({ nkey, credentials }: NatsOptions): Authenticator | undefined {
  const secret = nkey ?? credentials;
  if (secret === undefined) return undefined;
  const authenticator = (nkey ? nkeyAuthenticator : credsAuthenticator)(new TextEncoder().encode(secret));
  try {
    authenticator("trial");
  } catch {
    throw new InvalidOption(nkey ? "nkey" : "credentials", nkey ? "a seed" : "the text of a .creds file", HIDDEN);
  }
  return authenticator;
}

function tlsOption(tls: NatsOptions["tls"]): NatsTls | undefined {
  if (tls === undefined || tls === true) return tls && {};
  if (typeof tls !== "object" || tls === null) throw new InvalidOption("tls", "true or { ca, cert, key }", HIDDEN);
  knownOptions(hidden(tls), ["ca", "cert", "key"]);
  for (const [option, value] of Object.entries(tls)) checkText(`tls.${option}`, value);
  return { ...tls };
}
