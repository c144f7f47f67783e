// DENO_SERVE_ADDRESS replaces the address of a server, or adds a second one; Deno Deploy sends its requests that way.
// Deno 2.5 applies it to every `Deno.serve`. Later versions apply it to the first of the process alone, so a server that
// restarts has to bind it by itself.

/** An address in the form that `Deno.serve` takes. */
type Address =
  | { readonly hostname: string; readonly port: number }
  | { readonly path: string }
  | { readonly cid: number; readonly port: number }
  | { readonly tunnel: true };

/** The options of `Deno.serve` that are the same in every life. */
export interface Endpoint {
  readonly hostname: string;
  readonly port: number;
  readonly tls: { readonly cert: string; readonly key: string } | undefined;
}

/** What one life of a server does with its connections. */
export interface Callbacks {
  readonly handler: Deno.ServeHandler;
  readonly onError: (error: unknown) => Response;
  /** The address that DENO_SERVE_ADDRESS added could not be bound. The server goes on with its own. */
  readonly onAddedFailed: (error: unknown) => void;
}

const VARIABLE = "DENO_SERVE_ADDRESS";

/** Whether a `Deno.serve` of ours has used the variable up, and whether a server has got its address. */
let isSpent = false;
let isTaken = false;

/** Binds a server's addresses, and the same ones again for each later life. */
export class Listener {
  #hostname: string;
  #port: number;
  readonly #tls: Endpoint["tls"];
  /** Where the first life came to listen. */
  #bound: Address | undefined;
  #override: Override | undefined;

  constructor({ hostname, port, tls }: Endpoint) {
    this.#hostname = hostname;
    this.#port = port;
    this.#tls = tls;
  }

  get hostname(): string {
    return this.#hostname;
  }

  get port(): number {
    return this.#port;
  }

  /** Where it can be reached from this machine. */
  get url(): string {
    const host = this.#hostname === "0.0.0.0" ? "127.0.0.1" : this.#hostname === "::" ? "::1" : this.#hostname;
    return `${this.#tls ? "https" : "http"}://${host.includes(":") ? `[${host}]` : host}:${this.#port}`;
  }

  /** Starts to listen. It throws what `Deno.serve` throws. */
  bind({ handler, onError, onAddedFailed }: Callbacks): Deno.HttpServer[] {
    if (typeof Deno === "undefined") throw new Error("Httpx.serve needs Deno; elsewhere, use Httpx.handler");
    // The overloads of `Deno.serve` take one kind of address each.
    const serve = (options: object) => Deno.serve({ ...options, onListen() {}, onError }, handler) as Deno.HttpServer;
    const override = isTaken ? this.#override : readOverride();
    const byHand = isSpent ? override : undefined;
    const own = { hostname: this.#hostname, port: this.#port };
    const address = byHand && !byHand.isAdded ? byHand.address : own;
    isSpent = !Deno.version.deno.startsWith("2.5.");

    const failed = new AbortController();
    let server: Deno.HttpServer;
    try {
      server = serve({ ...this.#bound ?? address, ...this.#tls, signal: failed.signal });
    } catch (error) {
      // Deno binds the added address first, and leaves it open if it cannot bind ours.
      failed.abort();
      throw error;
    }
    isTaken = true;
    this.#override = override;
    this.#remember(server.addr, override);
    if (!byHand?.isAdded) return [server];
    try {
      return [server, serve(byHand.address)];
    } catch (error) {
      onAddedFailed(error);
      return [server];
    }
  }

  #remember(addr: Deno.Addr, override: Override | undefined): void {
    if ("path" in addr) this.#bound = { path: addr.path };
    else if ("cid" in addr) this.#bound = { cid: addr.cid, port: addr.port };
    else if (override && !override.isAdded && "tunnel" in override.address) this.#bound = override.address;
    else {
      this.#bound = { hostname: addr.hostname, port: addr.port };
      this.#port = addr.port;
      // A name stays in the URL, since a certificate may be for it.
      if (/^[\d.]+$|:/.test(this.#hostname)) this.#hostname = addr.hostname;
    }
  }
}

interface Override {
  readonly address: Address;
  /** Whether it stands beside the server's own address, and not in its place. */
  readonly isAdded: boolean;
}

/** Reads the variable, if that needs no prompt. */
function readOverride(): Override | undefined {
  if (Deno.permissions.querySync({ name: "env", variable: VARIABLE }).state !== "granted") return undefined;
  const [, duplicate, kind, rest] = /^(duplicate,)?(tcp|unix|vsock|tunnel):?(.*)$/.exec(Deno.env.get(VARIABLE) ?? "") ??
    [];
  const isAdded = duplicate !== undefined;
  if (kind === "tunnel") return { isAdded, address: { tunnel: true } };
  if (kind === "unix") return { isAdded, address: { path: rest } };
  const [, host, port] = /^\[?(.+?)\]?:(\d+)$/.exec(rest ?? "") ?? [];
  if (port === undefined) return undefined;
  return { isAdded, address: kind === "tcp" ? { hostname: host, port: +port } : { cid: +host, port: +port } };
}
