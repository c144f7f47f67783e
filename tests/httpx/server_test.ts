import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import * as Stream from "effect/Stream";
import { Httpx, PortInUse, ServeFailed } from "@tidewell/core/httpx";
import { InvalidOption, Sentinel } from "@tidewell/core/loop";
import { type FinishedRequest, RunningServer } from "../../httpx/internal.ts";
import { failsWith, liveTest } from "../support/harness.ts";
import { has } from "../support/programs.ts";
import { wrk } from "../support/wrk.ts";
import { IS_OLDER_DENO } from "../../httpx/http/native.ts";
import { client, connect, head, moment, raw, say, serving, show } from "./clients.ts";

const local = { port: 0, hostname: "127.0.0.1" };
const never = () => new Promise<never>(() => {});

Deno.test("a malformed escape or Host is a 400, and the server goes on", async () => {
  await using app = await serving(say("fine"));
  for (const path of ["/%", "/%E0%A4", "/a/%zz/b", "/%C0%AF"]) {
    assert.equal((await raw(app.port, `GET ${path}`))[0], 400, path);
  }
  for (
    const host of [
      "localhost/admin",
      "localhost/",
      "a b",
      "a?b",
      "a#b",
      "u@a",
      "a\\b",
      "a:x",
      "a:99999",
      "[::",
      "a..b",
      "%61",
    ]
  ) {
    // The good host comes first each time, since the server remembers it.
    assert.deepEqual(await raw(app.port, "GET /a?%"), [200, "fine"]);
    const [status, body] = await raw(app.port, "GET /a", `Host: ${host}`);
    assert.deepEqual([status, body.includes(host)], [400, false], host);
  }
  assert.deepEqual(app.logs, []);
});

Deno.test("router, middleware and mounted handlers all see one and the same path", async () => {
  const seen: string[] = [];
  const note = (request: Request) => seen.push(request.url.replace("http://localhost", ""));
  const mounted = Httpx.mount((request) => (note(request), new Response("admin")));
  await using app = await serving(Httpx.routes({ "/public/*rest": say("public"), "/admin": mounted }), {
    middleware: [(request, { path }, next) => (note(request), seen.push(path), next())],
  });
  const paths = [
    "/public/../admin",
    "/public/%2e%2e/admin",
    "/public/.%2E/admin",
    "//admin",
    "/%61dmin",
    "/public\\..\\admin",
    "/./admin",
    "http://localhost/../admin",
  ];
  for (const path of paths) {
    assert.deepEqual(await raw(app.port, `GET ${path}//x?a=/../b`), [200, "admin"], path);
    assert.deepEqual(seen.splice(0), ["/admin/x?a=/../b", "/admin/x", "/x?a=/../b"], path);
  }
  assert.deepEqual(await raw(app.port, "TRACE //admin"), [200, "admin"]);
  assert.deepEqual(await raw(app.port, "GET /public/..%2Fadmin"), [200, "public"]);
});

Deno.test("over a socket, hosts and methods are matched as they are sent, and HEAD keeps the length", async () => {
  await using app = await serving(Httpx.subdomain({ "example.com": Httpx.getOnly(show((c) => c.remoteAddress)) }));
  // Deno 2.5 refuses a path that is not ASCII.
  const path = IS_OLDER_DENO ? "/caf%C3%A9" : "/café";
  assert.deepEqual(await raw(app.port, `GET ${path}`, "Host: EXAMPLE.com.:80"), [200, '"127.0.0.1"']);
  assert.equal((await raw(app.port, "GET /", "Host: constructor"))[0], 404);
  assert.equal((await raw(app.port, "constructor /", "Host: example.com"))[0], 405);
  using connection = await connect(app.port, head("HEAD /", "Host: example.com", "Connection: close"));
  assert.match(await connection.read(), /content-length: 11\r\n(.+\r\n)*\r\n$/);
});

Deno.test("when its client leaves, an Effect is interrupted before its finalizers run, and a signal aborts", async () => {
  const steps: string[] = [];
  let [began, ended] = [moment(), moment()];
  const waiting = Effect.gen(function* () {
    yield* Effect.yieldNow;
    yield* Effect.addFinalizer(() => Effect.sync(() => (steps.push("finalizer"), ended.reach())));
    began.reach();
    return yield* Effect.onInterrupt(Effect.never, () => Effect.sync(() => steps.push("interrupted")));
  });
  await using app = await serving(Httpx.routes({
    "/effect": () => waiting,
    "/signal": async (_request, { signal }) => {
      began.reach();
      await new Promise((resolve) => signal.addEventListener("abort", resolve));
      ended.reach();
      throw signal.reason;
    },
    "/run": (_request, { run }) =>
      run(Effect.onInterrupt(Effect.andThen(Effect.sync(began.reach), Effect.never), () => Effect.sync(ended.reach))),
    "/scene": async (_request, { scene, run }) => {
      await run(scene.store("a", 1, { cleanup: () => ended.reach() }));
      began.reach();
      await ended.reached;
      return new Response();
    },
  }));
  for (const path of ["/effect", "/signal", "/run", "/scene"]) {
    [began, ended] = [moment(), moment()];
    const connection = await connect(app.port, head(`GET ${path}`));
    await began.reached;
    connection.close();
    await ended.reached;
  }
  await app.stop();
  assert.deepEqual([steps, app.logs], [["interrupted", "finalizer"], []]);
});

liveTest("a taken port, a bad certificate and a bad option each fail by name", function* () {
  const first = yield* Httpx.serve(say(""), local);
  assert.equal((yield* failsWith(PortInUse, Httpx.serve(say(""), { ...local, port: first.port }))).port, first.port);
  yield* failsWith(ServeFailed, Httpx.serve(say(""), { ...local, tls: { cert: "no", key: "no" } }));
  for (const options of [{ port: 70_000 }, { port: 1.5 }, { drainTimeout: -1 }, { hostname: "" }, { host: "a" }]) {
    const refusal = yield* failsWith(InvalidOption, Httpx.serve(say(""), { ...local, ...options }));
    assert.equal(refusal.option, Object.keys(options)[0]);
  }
});

Deno.test("a stop accepts nothing new, and lets a running request finish", async () => {
  const [began, go] = [moment(), moment()];
  await using app = await serving(async () => (began.reach(), await go.reached, new Response("done")), {
    drainTimeout: "1 hour",
  });
  const answer = raw(app.port, "GET /");
  await began.reached;
  const stopped = app.stop();
  // The listener closes a turn later, so a connection may still get in, but it gets no answer.
  while (await connect(app.port).then((connection) => (connection.close(), true), () => false));
  assert.equal(app.server.status, "stopping");
  go.reach();
  assert.deepEqual(await answer, [200, "done"]);
  await stopped;
  assert.deepEqual(app.logs, []);
});

Deno.test("a stop does not wait for an event stream or an idle connection", async () => {
  let finalized = false;
  const source = Stream.ensuring(Stream.never, Effect.delay(Effect.sync(() => finalized = true), 5));
  const foreign = () => new Response(new ReadableStream(), { headers: { "content-type": "text/event-stream" } });
  const router = Httpx.routes({
    "/": say("hello"),
    "/events": (_request, { events }) => events(source),
    "/foreign": foreign,
  });
  await using app = await serving(router, { drainTimeout: "1 hour" });
  using idle = await connect(app.port, head("GET /"));
  // Deno 2.5 waits for a connection that has sent nothing yet, and so a stop there takes `drainTimeout`.
  using _silent = IS_OLDER_DENO ? undefined : await connect(app.port);
  await idle.read(/hello/);
  const streams = await Promise.all(["/events", "/foreign"].map((path) => fetch(app.url + path)));
  await app.stop();
  assert.deepEqual([finalized, await Promise.all(streams.map((stream) => stream.text())), app.logs], [true, [
    ":\n\n",
    "",
  ], []]);
});

Deno.test("after drainTimeout the rest is interrupted: Effects, Promises and bodies", async () => {
  const steps: string[] = [];
  const began = [moment(), moment()];
  await using app = await serving(
    Httpx.routes({
      "/effect": () => (began[0].reach(),
        Effect.ensuring(
          Effect.never,
          Effect.delay(Effect.sync(() => steps.push("finalizer")), 5),
        )),
      "/deaf": (_request, { signal }) => (began[1].reach(), signal.onabort = () => steps.push("signal"), never()),
      "/body": () => new Response(new ReadableStream({ cancel: () => void steps.push("cancel") })),
    }),
    { drainTimeout: 20 },
  );
  const answers = Promise.all([raw(app.port, "GET /effect"), raw(app.port, "GET /deaf")]);
  const download = await fetch(`${app.url}/body`);
  await Promise.all(began.map(({ reached }) => reached));
  await app.stop();
  assert.deepEqual(steps.sort(), ["cancel", "finalizer", "signal"]);
  assert.deepEqual((await answers).map(([status]) => status), [503, 503]);
  await assert.rejects(download.text(), "a body that was cut off must not look whole");
  assert.match(app.logs[0], /outlasted its drainTimeout: 3/);
});

Deno.test("a client that has stopped reading cannot hold a stop up", async () => {
  const piece = new Uint8Array(1 << 20);
  await using app = await serving(() => new Response(new ReadableStream({ pull: (sink) => sink.enqueue(piece) })), {
    drainTimeout: 50,
  });
  using connection = await connect(app.port, head("GET /"));
  await connection.read(/200 OK/);
  await app.stop();
  assert.equal(app.server.status, "stopped");
  await connection.read(/200 OK/);
});

Deno.test("a handler can stop its own server, and still answer", async () => {
  await using app = await serving((): Effect.Effect<Response, unknown> =>
    Effect.as(app.server.stop, new Response("bye"))
  );
  assert.deepEqual(await raw(app.port, "GET /"), [200, "bye"]);
  await app.run(app.server.wait);
});

liveTest("under a sentinel a server comes back on the port that it first got", function* () {
  const server = yield* Httpx.serve(say("up"), local);
  const { url, port } = server;
  const root = yield* Sentinel.start();
  yield* root.observe(server);
  for (let round = 0; round < 3; round++) {
    yield* server.restart;
    assert.deepEqual([server.url, yield* Effect.promise(() => raw(port, "GET /"))], [url, [200, "up"]]);
  }
  yield* root.stop;
  assert.equal(server.status, "stopped");
});

Deno.test("a listener hears of each finished request", async () => {
  await using app = await serving(Httpx.routes({ "/users/:id": Httpx.getOnly(() => Promise.resolve(new Response())) }));
  assert(app.server instanceof RunningServer);
  const heard: FinishedRequest[] = [];
  app.server.onRequest((request) => heard.push(request));
  for (const line of ["GET /users/1", "PUT /users/1", "GET /other", "GET /%"]) await raw(app.port, line);
  assert.deepEqual(heard.map(({ method, route, status, duration }) => [method, route, status, duration >= 0]), [
    ["GET", "/users/:id", 200, true],
    ["PUT", "/users/:id", 405, true],
    ["GET", undefined, 404, true],
    ["GET", undefined, 400, true],
  ]);
});

// Deno 2.5 may still be closing a connection of its own when the test ends.
const underLoad = { ignore: !has("wrk"), ...IS_OLDER_DENO && { sanitizeOps: false, sanitizeResources: false } };

Deno.test("under load, a stop loses no request that had been accepted", underLoad, async () => {
  let accepted = 0;
  const busy = moment();
  await using app = await serving(() => {
    if (++accepted === 200) busy.reach();
    return Effect.as(Effect.sleep(accepted < 200 ? 1 : 200), new Response("done"));
  });
  const load = wrk(app.url, { seconds: 3 });
  await busy.reached;
  await app.stop();
  const { requests, badStatuses } = await load;
  // Deno 2.5 keeps a connection that was made just before the stop.
  const logs = app.logs.filter((line) => !IS_OLDER_DENO || !line.includes("still holds a connection"));
  assert.deepEqual({ requests, badStatuses, logs }, { requests: accepted, badStatuses: 0, logs: [] });
});

Deno.test("a fetched response with a status past 599 is passed on", async () => {
  using upstream = Deno.listen(local);
  await using app = await serving(() => fetch(`http://127.0.0.1:${upstream.addr.port}`));
  const answer = raw(app.port, "GET /");
  using connection = await upstream.accept();
  await connection.read(new Uint8Array(4096));
  await connection.write(
    new TextEncoder().encode("HTTP/1.1 999 No\r\nContent-Length: 2\r\nConnection: close\r\n\r\nno"),
  );
  assert.equal((await answer)[0], 999);
});

Deno.test("a mounted app can upgrade a WebSocket, and sees the path without the prefix", async () => {
  const greet = (request: Request, { socket, response }: Deno.WebSocketUpgrade) => {
    const { pathname } = new URL(request.url);
    socket.onopen = () => socket.send(pathname);
    return response;
  };
  await using inner = Httpx.handler((request, { upgrade }) => greet(request, upgrade()));
  const router = Httpx.routes({
    "/plain": Httpx.mount((request) => greet(request, Deno.upgradeWebSocket(request))),
    "/inner": Httpx.mount(inner),
  });
  await using app = await serving(router, { middleware: [Httpx.requestId()] });
  for (const prefix of ["/plain", "//plain", "/inner"]) {
    const socket = new WebSocket(`ws://127.0.0.1:${app.port}${prefix}/chat`);
    const closed = new Promise((resolve) => socket.onclose = resolve);
    const heard = await Promise.race([
      closed,
      new Promise((resolve) => socket.onmessage = ({ data }) => resolve(data)),
    ]);
    assert.equal(heard, "/chat");
    socket.close();
    await closed;
  }
  assert.deepEqual(app.logs, []);
});

Deno.test("a socket that does not open in time ends its request, and one that opens outlasts that time", async () => {
  const [answered, ended] = [moment(), moment()];
  const finalized: string[] = [];
  await using app = client(async (_request, { upgrade, run, path }) => {
    const { socket, response } = upgrade();
    socket.onopen = () => socket.send("open");
    await run(Effect.addFinalizer(() => Effect.sync(() => (finalized.push(path), ended.reach()))));
    return response;
  });
  // The answer is held back, since after a client that really left, Deno's own shutdown never ends.
  await using server = Deno.serve({ ...local, onListen() {} }, async (request, info) => {
    const late = request.url.endsWith("/late");
    const response = await app.fetch(request, info);
    if (late) await (answered.reach(), ended.reached);
    return response;
  });
  const [late, prompt] = ["late", "prompt"].map((path) => new WebSocket(`ws://127.0.0.1:${server.addr.port}/${path}`));
  const lateClosed = new Promise((resolve) => late.onclose = resolve);
  await Promise.all([answered.reached, new Promise((resolve) => prompt.onmessage = resolve)]);
  assert.deepEqual(finalized, []);
  await app.advance(5000);
  await lateClosed;
  assert.deepEqual([finalized, app.logs], [["/late"], []]);
  await new Promise((resolve) => (prompt.onclose = resolve, prompt.close()));
});
