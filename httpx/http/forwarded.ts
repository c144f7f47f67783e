import { parseParameterized, splitOutsideQuotes } from "./parameters.ts";

/** What proxies say of the request that the client made. */
export interface Forwarded {
  readonly address: string | undefined;
  readonly scheme: "http" | "https" | undefined;
  readonly host: string | undefined;
}

const ADDRESS = /^(?:([\d.]{7,15})(?::\d+)?|\[([\da-f:.]{2,45})\](?::\d+)?|([\da-f:.]{2,45}))$/i;

/** Some proxies give the scheme of a WebSocket's handshake as that of the socket. */
const SCHEMES = new Map<string, Forwarded["scheme"]>([["http", "http"], ["ws", "http"], ["https", "https"], [
  "wss",
  "https",
]]);

/** Reads what the outermost of so many proxies has said. It counts from the right, since the client writes on the left. */
export function forwardedBy(proxies: number, header: (name: string) => string | null): Forwarded {
  const outermost = (hops: string[] = []): string | undefined => hops[Math.max(0, hops.length - proxies)]?.trim();
  // A proxy that writes `X-Forwarded-For` passes a client's own `Forwarded` on.
  const standard = header("x-forwarded-for") === null ? header("forwarded") : null;
  const hop = standard && parseParameterized(`;${outermost(splitOutsideQuotes(standard, ","))}`).parameters;
  const said = (name: string): string =>
    (hop ? hop.get(name) : outermost(header(`x-forwarded-${name}`)?.split(","))) ?? "";
  const [, v4, bracketed, v6] = ADDRESS.exec(said("for")) ?? [];
  return {
    address: v4 ?? bracketed ?? v6,
    scheme: SCHEMES.get(said("proto").toLowerCase()),
    host: said("host") || undefined,
  };
}
