import { type AsyncContext, captureAsyncContext } from "../../loop/internal.ts";
import type { Protocol } from "../http/headers.ts";
import { headerIn, type HeaderList, headerListOf } from "../http/native.ts";

/** What `Deno.serve` gives a handler beside the request. */
export interface ConnectionInfo {
  /** The other end of the connection. */
  readonly remoteAddr?: { readonly transport?: string; readonly hostname?: string; readonly port?: number };
  /** Settles when the response has been sent. */
  readonly completed?: Promise<void>;
}

/**
 * A request as it came in. Deno forgets the headers and the address with the response or an upgrade, and nothing tells
 * whether a handler has kept its context for later. So both are read now.
 */
export class Arrival {
  readonly headers: HeaderList;
  readonly remoteAddress: string | undefined;
  /** Where the request's cleanup runs, whoever sets it off. */
  readonly asyncContext: AsyncContext = captureAsyncContext();

  constructor(readonly request: Request, readonly info: ConnectionInfo | undefined) {
    this.headers = headerListOf(request);
    this.remoteAddress = info?.remoteAddr?.hostname;
  }

  /** Whether the request came from `Deno.serve`, and not from a test or another framework. */
  get overSocket(): boolean {
    return typeof this.info === "object" && this.info !== null && "completed" in this.info;
  }

  /** Undefined unless it came over a socket. Deno does not say, but HTTP/2 has `:authority` in place of `Host`. */
  get protocol(): Protocol | undefined {
    if (!this.overSocket) return undefined;
    return headerIn(this.headers, "host") === null ? "HTTP/2" : "HTTP/1";
  }
}
