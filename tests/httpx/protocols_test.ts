import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import { Httpx } from "@tidewell/core/httpx";
import { connect, head, moment, say, serving } from "./clients.ts";

Deno.test("HEAD has no body over HTTP/2, keeps its length, and ends a stream", async () => {
  const cancelled = moment();
  await using app = await serving(Httpx.routes({
    "/page": Httpx.getOnly(say("héllo")),
    "/endless": () => new Response(new ReadableStream({ cancel: () => cancelled.reach() })),
  }));
  // With HTTP/1.1 off, the client speaks HTTP/2 at once. It fails a HEAD whose answer has a body.
  using client = Deno.createHttpClient({ http1: false, http2: true });
  const ask = async (path: string) => {
    const response = await fetch(app.url + path, { method: "HEAD", client });
    return [response.status, response.headers.get("content-length"), await response.text()];
  };
  assert.deepEqual(await ask("/page"), [200, "6", ""]);
  assert.deepEqual(await ask("/endless"), [200, null, ""]);
  await cancelled.reached;
  assert.equal((await ask("/missing"))[0], 404);
  for (const path of ["/page", "/missing", "/%"]) assert.equal(await dataOverHttp2(app.port, path), 0, path);
});

/** Sends HEAD in bare HTTP/2 frames, and counts the bytes of the DATA frames that come back. */
async function dataOverHttp2(port: number, path: string) {
  const literal = (text: string) => String.fromCharCode(text.length) + text;
  const block = [[":method", "HEAD"], [":scheme", "http"], [":authority", "localhost"], [":path", path]]
    .map(([name, value]) => `\0${literal(name)}${literal(value)}`).join("");
  const settings = "\0\0\0\x04\0\0\0\0\0";
  const headers = `\0\0${String.fromCharCode(block.length)}\x01\x05\0\0\0\x01${block}`;
  using connection = await Deno.connect({ hostname: "127.0.0.1", port });
  await connection.write(new TextEncoder().encode(`PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n${settings}${headers}`));
  const take = async (size: number) => {
    const bytes = new Uint8Array(size);
    for (let at = 0; at < size;) at += await connection.read(bytes.subarray(at)) ?? assert.fail("closed early");
    return bytes;
  };
  for (let data = 0;;) {
    const [, high, low, type, flags] = await take(9);
    const { length } = await take(high * 256 + low);
    assert.notEqual(type, 3, "the stream was reset");
    if (type === 0) data += length;
    if (type <= 1 && flags & 1) return data;
  }
}

Deno.test("chunks that come with a small Content-Length cannot pass the body limit", async () => {
  const readers = Httpx.routes({
    "/request": async (request) => Response.json((await request.bytes()).length),
    "/context": async (_request, { bytes }) => Response.json((await bytes()).length),
  });
  await using app = await serving(readers, { bodyLimit: 10 });
  for (const path of ["/request", "/context"]) {
    const start = head(`POST ${path}`, "Content-Length: 1", "Transfer-Encoding: chunked");
    using connection = await connect(app.port, `${start}64\r\n${"a".repeat(100)}\r\n0\r\n\r\n`);
    assert.match(await connection.read(/\r\n/), /^HTTP\/1.1 (400|413) /);
  }
});

Deno.test("a client that leaves at once is noticed", async () => {
  const [began, interrupted] = [moment(), moment()];
  await using app = await serving(() => {
    began.reach();
    return Effect.onInterrupt(Effect.never, () => Effect.sync(interrupted.reach));
  });
  const connection = await connect(app.port, head("GET /"));
  await began.reached;
  connection.close();
  await interrupted.reached;
});
