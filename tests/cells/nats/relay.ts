import { Buffer } from "node:buffer";
import { once } from "node:events";
import { type AddressInfo, connect, createServer, type Socket } from "node:net";
import type { Server } from "./server.ts";

/** Stands between a client and the test's own server, so that a test can lose, change or hold back what passes. */
export async function startRelay(server: Server) {
  const sockets = new Set<Socket>();
  let trigger: string | undefined;
  const relay = createServer((client) => {
    const upstream = connect(server.port, "127.0.0.1");
    let deaf = false;
    let stalled = false;
    for (const [socket, other] of [[client, upstream], [upstream, client]]) {
      sockets.add(socket.setNoDelay());
      socket.on("error", () => {}).on("close", () => (sockets.delete(socket), other.destroy()));
    }
    client.on("data", (data: Buffer) => {
      if (trigger !== undefined && data.includes(trigger)) [deaf, trigger] = [true, undefined];
      if (result.stallAt !== undefined && data.includes(result.stallAt)) {
        [stalled, result.kept, result.stallAt] = [true, data, undefined];
      }
      if (!stalled) upstream.write(edited(data, result.toServer));
    });
    let owed = 0;
    let timer: ReturnType<typeof setTimeout> | undefined;
    upstream.on("close", () => clearTimeout(timer));
    upstream.on("data", (data: Buffer) => {
      owed += data.length / result.bytesPerMilli;
      if (owed > 10) {
        upstream.pause();
        timer = setTimeout(() => upstream.resume(), owed);
        owed = 0;
      }
      if (!deaf) return void client.write(edited(data, result.toClient));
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
    /** The speed of the line to the client. */
    bytesPerMilli: Infinity,
    toServer: undefined as Edit | undefined,
    toClient: undefined as Edit | undefined,
    /** The next write with this text goes into `kept`, and its connection passes nothing more to the server. */
    stallAt: undefined as string | undefined,
    kept: undefined as Buffer | undefined,
    /** Lets the next message with this text through, and cuts the line once the stream has confirmed it. */
    loseReply(stream: string, text: string) {
      result.stream = stream;
      trigger = text;
    },
    cut: () => sockets.forEach((socket) => socket.destroy()),
    async [Symbol.asyncDispose]() {
      result.cut();
      await once(relay.close(), "close");
    },
  };
  return result;
}

type Edit = (text: string) => string;

const edited = (data: Buffer, edit?: Edit) => edit ? Buffer.from(edit(data.toString("latin1")), "latin1") : data;
