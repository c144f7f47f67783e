import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import * as Stream from "effect/Stream";
import { Httpx } from "@tidewell/core/httpx";
import { heapUsed } from "../support/harness.ts";
import { sized } from "../support/size.ts";
import { client, connect, head, moment, problemOf, raw, serving, turn } from "./clients.ts";

Deno.test("events come from a Stream or an async iterable, and a line break stays data", async () => {
  const events = ["a\nevent: b\r\n\rc", { data: { n: 1 }, event: "x\ndata: y", id: "1\r", retry: 5 }, ""];
  const generate = async function* () {
    yield* events;
  };
  for (const source of [Stream.fromIterable(events), generate(), ReadableStream.from(events)]) {
    await using app = client((_request, context) => context.events(source, { headers: { a: "b" } }));
    const response = await app.send("/");
    assert.deepEqual([response.headers.get("content-type"), response.headers.get("a")], ["text/event-stream", "b"]);
    assert.deepEqual((await response.text()).split("\n\n"), [
      ":",
      "data: a\ndata: event: b\ndata: \ndata: c",
      'event: x\\ndata: y\nid: 1\\u000d\nretry: 5\ndata: {"n":1}',
      "data: ",
      "",
    ]);
  }
});

Deno.test("a quiet stream gets heartbeats, on Effect's clock", async () => {
  await using app = client((_request, { events }) =>
    events(Stream.fromEffect(Effect.as(Effect.sleep(35_000), "late")))
  );
  const text = (await app.send("/")).text();
  await turn();
  await app.advance(35_000);
  assert.equal(await text, ":\n\n:\n\n:\n\ndata: late\n\n");
});

Deno.test("the producer waits for a client that does not read", async () => {
  let made = 0;
  const endless = async function* () {
    while (true) yield `${made++}`.padEnd(1000);
  };
  await using app = client((_request, { events }) => events(endless()));
  const reader = (await app.send("/")).body!.getReader();
  for (let round = 0; round < 5; round++) await turn();
  assert(made > 0 && made < 20, `${made} events were made`);
  for (let piece = 0; piece < 100; piece++) await reader.read();
  assert(made >= 99 && made < 120, `${made} events were made`);
  await reader.cancel();
});

Deno.test("a source that fails ends the stream, and is logged", async () => {
  await using app = client((_request, { events }) => events(Stream.concat(Stream.make("a"), Stream.fail("secret"))));
  assert.equal(await app.ask("/feed"), ":\n\ndata: a\n\n");
  assert.deepEqual(app.logs, ['Error: The event stream of /feed failed: "secret"']);
});

Deno.test("a generator ends when its client leaves or only asked for HEAD, and so does its signal", async () => {
  for (const line of ["GET /", "HEAD /"]) {
    const ended = moment();
    await using app = await serving((_request, { events, signal }) =>
      events(async function* () {
        try {
          yield "first";
          if (!signal.aborted) await new Promise((resolve) => signal.addEventListener("abort", resolve));
          yield "never sent";
        } finally {
          ended.reach();
        }
      }())
    );
    const connection = await connect(app.port, head(line));
    await connection.read(line === "GET /" ? /first/ : /\r\n\r\n/);
    connection.close();
    await ended.reached;
  }
});

Deno.test("when thousands of clients leave an event stream every producer ends, and memory stays flat", async () => {
  let running = 0;
  let idle = moment();
  const source = Stream.concat(Stream.make("hello"), Stream.never).pipe(
    Stream.onStart(Effect.sync(() => running++)),
    Stream.ensuring(Effect.sync(() => --running === 0 && idle.reach())),
  );
  await using app = await serving((_request, { events }) => events(source));
  const visit = async (clients: number) => {
    for (let left = clients; left > 0; left -= 100) {
      idle = moment();
      const connections = await Promise.all(Array.from({ length: 100 }, () => connect(app.port, head("GET /"))));
      await Promise.all(connections.map(({ read }) => read(/hello/)));
      assert.equal(running, 100);
      for (const { close } of connections) close();
      await idle.reached;
    }
  };
  await visit(sized(500, 1000));
  const before = await heapUsed();
  await visit(sized(1500, 9000));
  const grown = await heapUsed() - before;
  assert(grown < sized(1_000_000, 2_000_000), `the heap grew by ${grown} bytes`);
  assert.deepEqual(app.logs, []);
});

function socketTo(url: string) {
  const socket = new WebSocket(url.replace("http", "ws"));
  const next = <E extends Event>(type: string) =>
    new Promise<E>((resolve) => socket.addEventListener(type, (event) => resolve(event as E)));
  return { socket, opened: next("open"), message: next<MessageEvent>("message"), closed: next<CloseEvent>("close") };
}

Deno.test("a WebSocket works through middleware, keeps its scene, and is closed by a stop", async () => {
  const cleaned = moment();
  await using app = await serving(async (_request, context) => {
    await context.run(context.scene.store("a", 1, { cleanup: () => cleaned.reach() }));
    const { socket, response } = context.upgrade();
    socket.onmessage = ({ data }) => socket.send(`${data} ${context.scene.status}`);
    return response;
  }, {
    middleware: [Httpx.accessLog({ write() {} }), Httpx.cors(), Httpx.requestId(), Httpx.etag()],
    drainTimeout: "1 hour",
  });
  const { socket, opened, message, closed } = socketTo(`${app.url}/caf%C3%A9//%61`);
  await opened;
  socket.send("scene");
  assert.equal((await message).data, "scene active");
  await app.stop();
  assert.equal((await closed).code, 1001);
  await cleaned.reached;
  assert.deepEqual(app.logs, []);
});

Deno.test("a request that is no proper upgrade is refused", async () => {
  await using app = await serving((_request, { upgrade }) => upgrade().response);
  await problemOf(fetch(app.url), 426);
  assert.equal((await raw(app.port, "GET /", "Upgrade: websocket"))[0], 400);
});

Deno.test("upgrades that overlap each keep their scene while their socket is open", async () => {
  const bothUpgraded = moment();
  let upgrades = 0;
  await using app = await serving(async (_request, { upgrade, scene }) => {
    const { socket, response } = upgrade();
    socket.onopen = () => socket.send(scene.status);
    upgrades++;
    if (upgrades === 2) bothUpgraded.reach();
    await bothUpgraded.reached;
    return response;
  });
  const clients = [socketTo(app.url), socketTo(app.url)];
  for (const { message } of clients) assert.equal((await message).data, "active");
  await app.stop();
  for (const { closed } of clients) assert.equal((await closed).code, 1001);
});

for (const way of ["context.upgrade", "Deno.upgradeWebSocket"]) {
  // Deno 2.5.0 closes the server unless it gets the very response that it made, which only the handler has seen.
  const ignore = way === "Deno.upgradeWebSocket" && Deno.version.deno === "2.5.0";
  Deno.test(`a failure after ${way} does not take the server down`, { ignore }, async () => {
    await using app = await serving(Httpx.routes({
      "/": () => new Response("alive"),
      "/socket": (request, { upgrade }) => {
        const { socket } = way === "context.upgrade" ? upgrade() : Deno.upgradeWebSocket(request);
        socket.onopen = () => socket.close();
        throw new Error("after the upgrade");
      },
    }));
    await socketTo(`${app.url}/socket`).closed;
    assert.deepEqual(await raw(app.port, "GET /"), [200, "alive"]);
    assert.equal(app.logs.filter((line) => /after the upgrade/.test(line)).length, 1);
  });
}
