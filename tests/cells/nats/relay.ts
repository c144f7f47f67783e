import { once } from "node:events";
import { type AddressInfo, connect, createServer, type Socket } from "node:net";
import type { Server } from "./server.ts";

/** Stands between a client and the test's own server, so that a test can lose a reply. */
export async function startRelay(server: Server) {
  const sockets = new Set<Socket>();
  let trigger: string | undefined;
  const relay = createServer((client) => {
    const upstream = connect(server.port, "127.0.0.1");
    let deaf = false;
    for (const [socket, other] of [[client, upstream], [upstream, client]]) {
      sockets.add(socket.setNoDelay());
      socket.on("error", () => {}).on("close", () => (sockets.delete(socket), other.destroy()));
    }
    client.on("data", (data) => {
      if (trigger !== undefined && data.includes(trigger)) [deaf, trigger] = [true, undefined];
      upstream.write(data);
    });
    upstream.on("data", (data) => {
      if (!deaf) return void client.write(data);
      if (client.destroyed || !data.includes(`{"stream":"${result.stream}"`)) return;
      result.lost++;
      client.destroy();
    });
  });
  await once(relay.listen(0, "127.0.0.1"), "listening");
  const result = {
    url: `nats://127.0.0.1:${(relay.address() as AddressInfo).port}`,
    stream: "",
    lost: 0,
    /** Lets the next message with this text through, and cuts the line once the stream has confirmed it. */
    loseReply(stream: string, text: string) {
      result.stream = stream;
      trigger = text;
    },
    async [Symbol.asyncDispose]() {
      sockets.forEach((socket) => socket.destroy());
      await once(relay.close(), "close");
    },
  };
  return result;
}
