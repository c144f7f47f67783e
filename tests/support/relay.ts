import { Buffer } from "node:buffer";
import { once } from "node:events";
import { type AddressInfo, connect, createServer, type Socket } from "node:net";

/**
 * What happens to a message from the client.
 *
 * - `lose the answer`: it arrives, and the line is cut when the server answers.
 * - `hold back`: its sender is cut off, and it arrives only by `deliverHeld`.
 * - `hang`: the line stays open, and passes neither it nor a later message to the server.
 */
type Fault = "lose the answer" | "hold back" | "hang";

type Edit = (text: string) => string;

const edited = (data: Buffer, edit?: Edit) => edit ? Buffer.from(edit(data.toString("latin1")), "latin1") : data;

/** Stands between a client and a server on loopback, as a network that fails. */
export async function startRelay(server: { url: string }) {
  const url = new URL(server.url);
  const port = Number(url.port);
  const sockets = new Set<Socket>();
  let next: { text: string; fault: Fault; answer: string } | undefined;
  let deliver: (() => Promise<unknown>) | undefined;
  let isDown = false;

  const listener = createServer((client) => {
    if (isDown) return void client.destroy();
    const upstream = connect(port, "127.0.0.1");
    let struck: typeof next;
    for (const [socket, other] of [[client, upstream], [upstream, client]]) {
      sockets.add(socket.setNoDelay());
      socket.on("error", () => {}).on("close", () => {
        sockets.delete(socket);
        if (struck?.fault !== "hold back") other.destroy();
      });
    }
    client.on("data", (data: Buffer) => {
      if (next && data.includes(next.text)) [struck, next, relay.caught] = [next, undefined, data];
      if (struck?.fault === "hang") return;
      if (struck?.fault !== "hold back") return void upstream.write(edited(data, relay.toServer));
      client.destroy();
      deliver = () => Promise.all([once(upstream, "data"), upstream.write(data)]);
    });
    let owed = 0;
    let timer: ReturnType<typeof setTimeout> | undefined;
    upstream.on("close", () => clearTimeout(timer));
    upstream.on("data", (data: Buffer) => {
      owed += data.length / relay.bytesPerMilli;
      if (owed > 10) {
        upstream.pause();
        timer = setTimeout(() => upstream.resume(), owed);
        owed = 0;
      }
      if (client.destroyed) return;
      if (struck?.fault !== "lose the answer") return void client.write(edited(data, relay.toClient));
      if (!data.includes(struck.answer)) return;
      relay.lost++;
      client.destroy();
    });
  });
  await once(listener.listen(0, "127.0.0.1"), "listening");
  url.port = String((listener.address() as AddressInfo).port);

  const relay = {
    url: url.href,
    /** How many answers have been lost. */
    lost: 0,
    /** The last message that a fault has struck. */
    caught: undefined as Buffer | undefined,
    /** The speed of the line to the client. */
    bytesPerMilli: Infinity,
    toServer: undefined as Edit | undefined,
    toClient: undefined as Edit | undefined,
    /** Sets the fault for the next message with `text` in it. `answer` is a text that tells its answer from others. */
    at(text: string, fault: Fault, answer = "") {
      next = { text, fault, answer };
    },
    /** Sends the message that was held back, and waits for the server's answer. */
    deliverHeld: () => deliver!(),
    cut: () => sockets.forEach((socket) => socket.destroy()),
    /** While it is down it has no connections, and takes none. */
    setDown(down: boolean) {
      isDown = down;
      if (down) relay.cut();
    },
    async [Symbol.asyncDispose]() {
      const closed = [...sockets].filter((socket) => !socket.destroyed).map((socket) => once(socket, "close"));
      relay.setDown(true);
      // Deno 2.5 may never report the listener's own close.
      listener.close();
      await Promise.all(closed);
    },
  };
  return relay;
}
