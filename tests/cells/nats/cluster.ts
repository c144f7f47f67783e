import assert from "node:assert/strict";
import { type JetStreamManager, jetstreamManager, type StreamInfo } from "@nats-io/jetstream";
import { connect } from "@nats-io/transport-node";
import { Server } from "./server.ts";

/** Three servers of our own on loopback. They tell a client of no address that it was not given. */
export class Cluster {
  readonly servers: Server[];

  private constructor() {
    const listeners = [0, 1, 2].map(() => Deno.listen({ hostname: "127.0.0.1", port: 0 }));
    const routes = listeners.map(({ addr }) => `nats://127.0.0.1:${addr.port}`);
    listeners.forEach((listener) => listener.close());
    const shared = ["--no_advertise", "--cluster_name", "test", "--routes", routes.join()];
    this.servers = routes.map((route, n) => new Server(`node${n}`, [...shared, "--cluster", route]));
  }

  /** Starts them, and waits until a stream of three replicas can be made. Servers of 2.10 now and then never get there. */
  static async start() {
    for (let attempt = 1;; attempt++) {
      const cluster = new Cluster();
      try {
        await cluster.resume();
        await cluster.#ask(({ streams }) => streams.add({ name: "ready", num_replicas: 3 }), 6000 * attempt);
        return cluster;
      } catch (error) {
        await cluster[Symbol.asyncDispose]();
        if (attempt === 6) throw error;
      }
    }
  }

  get url() {
    return this.servers[0].url;
  }

  /** The options of a connection to all three. */
  get options() {
    return { servers: this.servers.map(({ url }) => url), replicas: 3 };
  }

  /** Waits until a stream has a leader that all replicas are level with, and returns that server. */
  async leaderOf(stream: string) {
    const isSettled = ({ cluster }: StreamInfo) => cluster?.replicas?.filter(({ current }) => current).length === 2;
    return await this.#ask(async ({ streams }) => {
      const info = await streams.info(stream);
      const leader = this.servers.find(({ name }) => name === info.cluster?.leader);
      assert(leader && isSettled(info), `"${stream}" has not settled: ${JSON.stringify(info.cluster)}`);
      return leader;
    });
  }

  async resume() {
    for (const server of this.servers) await server.resume();
  }

  async kill() {
    await Promise.all(this.servers.map((server) => server.kill()));
  }

  async [Symbol.asyncDispose]() {
    await Promise.all(this.servers.map((server) => server[Symbol.asyncDispose]()));
  }

  /** Asks until it works, since a cluster drops questions during an election. */
  async #ask<A>(ask: (manager: JetStreamManager) => Promise<A>, patience = 90_000) {
    const socket = await connect({ servers: this.options.servers });
    try {
      const manager = await jetstreamManager(socket, { checkAPI: false, timeout: 1000 });
      for (const due = performance.now() + patience;; await new Promise((resolve) => setTimeout(resolve, 50))) {
        try {
          return await ask(manager);
        } catch (error) {
          if (performance.now() > due) throw error;
        }
      }
    } finally {
      await socket.close();
    }
  }
}
