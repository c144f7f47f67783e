import { once } from "node:events";
import { type AddressInfo, connect, createServer, type Socket } from "node:net";
import type { Postgres } from "../../support/postgres.ts";

/** What happens to a message: its answer is lost, it is held back while its sender is cut off, or the line goes dead. */
type Fault = "lose the answer" | "hold back" | "hang";

/** Stands between a client and the test's own server, as a network that fails. */
export async function startRelay(server: Postgres) {
  const sockets = new Set<Socket>();
  let next: { text: string; fault: Fault } | undefined;
  let held: (() => Promise<unknown>) | undefined;
  let isDown = false;
  const relay = createServer((client) => {
    if (isDown) return void client.destroy();
    const upstream = connect(server.port, "127.0.0.1");
    let fault: Fault | undefined;
    for (const [socket, other] of [[client, upstream], [upstream, client]]) {
      sockets.add(socket.setNoDelay());
      socket.on("error", () => {}).on("close", () => fault === "hold back" || other.destroy());
    }
    client.on("data", (data) => {
      if (next && data.includes(next.text)) [fault, next] = [next.fault, undefined];
      if (fault === "hang") return;
      if (fault !== "hold back") return void upstream.write(data);
      client.destroy();
      held = () => Promise.all([once(upstream, "data"), upstream.write(data)]);
    });
    upstream.on("data", (data) => fault ? client.destroy() : client.write(data));
  });
  await once(relay.listen(0, "127.0.0.1"), "listening");
  return {
    url: server.url.replace(`:${server.port}/`, `:${(relay.address() as AddressInfo).port}/`),
    /** Sets the fault for the next message with this text in it. */
    at(text: string, fault: Fault) {
      next = { text, fault };
    },
    /** While it is down it has no connections, and takes none. */
    setDown(down: boolean) {
      isDown = down;
      if (down) sockets.forEach((socket) => socket.destroy());
    },
    /** Sends the message that was held back, and waits for the server's answer. */
    deliverHeld: () => held!(),
    async [Symbol.asyncDispose]() {
      const closed = [...sockets].filter((socket) => !socket.destroyed).map((socket) =>
        once(socket.destroy(), "close")
      );
      // Deno 2.5 may never report the server's own close.
      relay.close();
      await Promise.all(closed);
    },
  };
}
