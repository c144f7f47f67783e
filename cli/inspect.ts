import { once } from "node:events";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import process from "node:process";
import { buffer } from "node:stream/consumers";
import { Effect } from "../loop/effect.ts";
import { inspector } from "../httpx/inspector/mod.ts";
import { type FetchHandler, Httpx } from "../httpx/mod.ts";
import { Sentinel, type Store } from "../loop/mod.ts";
import type { Output } from "./output.ts";
import { countFlag, type Flags } from "./usage.ts";

/** Serves the page for a store on this machine, until a signal. It uses `node:http`, which both runtimes have. */
export function inspect(store: Store, flags: Flags, tell: (output: Output) => void): Promise<void> {
  const port = countFlag(flags, "port", 0, 0, 65535);
  const { actions = false, payloads = false } = flags;
  const token = crypto.randomUUID();
  return Effect.runPromise(Effect.scoped(Effect.gen(function* () {
    const root = yield* Sentinel.start({ name: store.name });
    const handler = Httpx.handler(inspector(root, { stores: [store], token, actions, payloads }));
    const server = createServer((request, response) =>
      relay(handler, request, response).catch(() => response.destroy())
    );
    yield* Effect.promise(async () => {
      await once(server.listen(port, "127.0.0.1"), "listening");
      const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}/?token=${token}`; // It is no pipe.
      tell({ json: { url }, lines: [`The inspector is at ${url}`] });
      await new Promise((resolve) => ["SIGINT", "SIGTERM"].forEach((signal) => process.once(signal, resolve)));
      server.close();
      server.closeAllConnections();
      await handler.close();
    });
  })));
}

async function relay(handler: FetchHandler, request: IncomingMessage, response: ServerResponse): Promise<void> {
  const { method, url, headers } = request;
  const body = method === "POST" ? new Uint8Array(await buffer(request)) : null;
  const init = { method, body, headers: Object.entries(headers).map(([name, value]) => [name, String(value)]) };
  const answer = await handler(new Request(`http://${headers.host}${url}`, init));
  response.writeHead(answer.status, Object.fromEntries(answer.headers)).end(new Uint8Array(await answer.arrayBuffer()));
}
