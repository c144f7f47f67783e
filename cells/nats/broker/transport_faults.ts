import { Buffer } from "node:buffer";
import { once } from "node:events";
import type { Socket } from "node:net";
import { connect, type TLSSocket } from "node:tls";
import { NodeTransport } from "@nats-io/transport-node/lib/node_transport.js";

let patched = false;

/**
 * Patches four faults of the client's transport 3.4.0, which is the last that shares its core with the JetStream client.
 * Version 3.5.0 has the two in TLS fixed, so this file can shrink once JetStream follows.
 */
export function patchTransportFaults(): void {
  if (patched) return;
  patched = true;
  const { prototype } = NodeTransport;
  const { dial, close } = prototype;
  prototype.dial = function (address) {
    return dial.call(this, address).then(keepListening);
  };
  prototype.close = function (error) {
    // A frozen server accepts a connection and never greets. The client would leave that socket open, at each attempt.
    if (!this.connected) {
      this.done = true;
      this.socket?.destroy();
    }
    return close.call(this, error);
  };
  prototype.startTLS = startTls;
}

async function startTls(this: NodeTransport): Promise<TLSSocket> {
  // What came in the clear after the server's greeting would be read as if it had come through TLS.
  const clear = Buffer.concat(this.yields);
  this.yields = [clear.subarray(0, clear.indexOf("\r\n") + 2)];
  const { socket, tlsName, options: { tls } } = this;
  // Without a host, the certificate of a server that is named by its IP address would be checked against `localhost`.
  const peer = tlsName ? { servername: tlsName } : { host: socket.remoteAddress };
  const own: object = tls && typeof tls === "object" ? { ...tls, ...await this.loadClientCerts() } : {};
  const secure = keepListening(connect({ socket, rejectUnauthorized: true, ...peer, ...own }));
  await once(secure, "secureConnect");
  return secure;
}

/**
 * The client takes every listener off a socket that it is done with, also where an error is still to be emitted. A
 * server that refuses a login and resets the connection would end the process with an uncaught `ECONNRESET`.
 */
function keepListening<S extends Socket>(socket: S): S {
  const removeAll = socket.removeAllListeners.bind(socket);
  socket.removeAllListeners = (...event: [] | [string | symbol | undefined]) =>
    removeAll(...event).on("error", () => {});
  return socket.on("error", () => {});
}
