// Each test file has its own copy of the modules. This one hides Deno's private records before any is looked for.
import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import { Httpx } from "@tidewell/core/httpx";
import { headerListOf, isStreamed } from "../../httpx/http/native.ts";
import { client, moment, raw, say, serving } from "./clients.ts";

const symbolsOf = Object.getOwnPropertySymbols;
Object.getOwnPropertySymbols = () => [];
headerListOf(new Request("http://localhost/"));
const told = isStreamed(new Response("text"));
Object.getOwnPropertySymbols = symbolsOf;

Deno.test("without Deno's records, a bad Host is still refused", async () => {
  assert.equal(told, undefined);
  await using app = await serving(say("fine"));
  assert.deepEqual(await raw(app.port, "GET /"), [200, "fine"]);
  assert.equal((await raw(app.port, "GET /", "Host: localhost/admin"))[0], 400);
});

Deno.test("without them, a request's scope lasts as long as its body, and a stop ends an event stream", async () => {
  const ended = moment();
  let finalized = false;
  await using app = await serving(
    Httpx.routes({
      "/scoped": () =>
        Effect.as(
          Effect.addFinalizer(() => Effect.sync(() => (finalized = true, ended.reach()))),
          new Response(new ReadableStream()),
        ),
      "/events": () => new Response(new ReadableStream(), { headers: { "content-type": "text/event-stream" } }),
    }),
    { drainTimeout: "1 hour" },
  );
  const [scoped, events] = [await fetch(`${app.url}/scoped`), await fetch(`${app.url}/events`)];
  assert.equal(finalized, false);
  await scoped.body!.cancel();
  await ended.reached;
  await app.stop();
  assert.deepEqual([await events.text(), app.logs], ["", []]);
});

Deno.test("without them, etag tags text, and never waits for a stream or reads one without end", async () => {
  await using app = client(
    Httpx.routes({
      "/text": say("same"),
      "/quiet": () => new Response(new ReadableStream()),
      "/flood": () => new Response(new ReadableStream({ pull: (sink) => sink.enqueue(new Uint8Array(10)) })),
    }),
    { middleware: [Httpx.etag({ limit: 100 })] },
  );
  const first = await app.send("/text");
  assert.equal(await first.text(), "same");
  assert.equal(await app.ask("/text", { headers: { "if-none-match": first.headers.get("etag")! } }), 304);
  for (const path of ["/quiet", "/flood"]) {
    const response = await app.send(path);
    assert.deepEqual([response.status, response.headers.get("etag")], [200, null]);
    await response.body!.cancel();
  }
});
