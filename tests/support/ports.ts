import { eventually } from "./harness.ts";

/** A port of the loopback address that nothing listens on just now. */
export function freePort(): number {
  const listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  listener.close();
  return listener.addr.port;
}

/** Resolves once a server of this machine takes connections on the port. */
export async function whenListening(port: number): Promise<void> {
  const connection = await eventually(() => Deno.connect({ hostname: "127.0.0.1", port }).catch(() => undefined));
  connection!.close();
}
