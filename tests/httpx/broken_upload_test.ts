import assert from "node:assert/strict";
import { Httpx } from "@tidewell/core/promises";

const READERS = {
  text: (request: Request) => request.text(),
  bytes: async (request: Request) => new TextDecoder().decode(await request.bytes()),
  stream: (request: Request) => new Response(request.body).text(),
};

// The frames are written out, so that the upload breaks off in the same way on every version of Deno.
const [DATA, HEADERS, RESET, SETTINGS] = [0, 1, 3, 4];
const [END_STREAM, END_HEADERS, CANCEL] = [1, 4, 8];
const bytesOf = (text: string) => [...new TextEncoder().encode(text)];
const frame = (type: number, flags: number, stream: number, payload: number[]) => {
  return [0, 0, payload.length, type, flags, 0, 0, 0, stream, ...payload];
};

/** `POST http://a/`, with a `Content-Length` of one digit. */
const post = (stream: number, length: number) =>
  frame(HEADERS, END_HEADERS, stream, [0x83, 0x86, 0x84, 0x01, 1, 0x61, 0x0f, 0x0d, 1, 0x30 + length]);

for (const [name, read] of Object.entries(READERS)) {
  Deno.test(`an HTTP/2 upload that ends short of its length is refused by ${name}`, async () => {
    let arrived = Promise.withResolvers<void>();
    let outcome = Promise.withResolvers<string>();
    await using server = await Httpx.serve(async (request) => {
      const reading = read(request).catch(({ status, detail }) => `${status} ${detail}`);
      arrived.resolve();
      outcome.resolve(await reading);
      return new Response();
    }, { port: 0, hostname: "127.0.0.1" });
    using socket = await Deno.connect({ hostname: "127.0.0.1", port: server.port });
    const send = (...parts: number[][]) => socket.write(new Uint8Array(parts.flat()));

    await send(bytesOf("PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"), frame(SETTINGS, 0, 0, []));
    await send(post(1, 4), frame(DATA, END_STREAM, 1, bytesOf("thé")));
    assert.equal(await outcome.promise, "thé");

    [arrived, outcome] = [Promise.withResolvers(), Promise.withResolvers()];
    await send(post(3, 9), frame(DATA, 0, 3, bytesOf("thé")));
    await arrived.promise;
    await send(frame(RESET, 0, 3, [0, 0, 0, CANCEL]));
    assert.equal(await outcome.promise, "400 The body was cut off");
  });
}
