import assert from "node:assert/strict";
import { brotliDecompressSync, constants, gunzipSync } from "node:zlib";
import { Httpx } from "@tidewell/core/httpx";
import { client, connect, head, moment, say, serving } from "./clients.ts";

const TEXT = "thé ".repeat(1000);
const compressing = { middleware: [Httpx.compress()] };
const accepting = (codings: string, more = {}) => ({ headers: { "accept-encoding": codings, ...more } });

Deno.test("text is compressed in the coding that the client prefers", async () => {
  await using app = client(say(TEXT), compressing);
  const decoders = { br: brotliDecompressSync, gzip: gunzipSync };
  const cases = { "gzip, br": "br", "GZIP": "gzip", "br;q=0.5 , gzip": "gzip", "*": "br", "br;q=0,*": "gzip" } as const;
  for (const [accepted, coding] of Object.entries(cases)) {
    const response = await app.send("/", accepting(accepted));
    const bytes = await response.bytes();
    assert.deepEqual([response.headers.get("content-encoding"), bytes.length < 200], [coding, true], accepted);
    assert.equal(decoders[coding](bytes).toString(), TEXT);
  }
  for (const accepted of ["", "zstd", "gzip;q=0", "identity, gzip;q=0.5"]) {
    const response = await app.send("/", accepting(accepted));
    assert.deepEqual([await response.text(), response.headers.get("vary")], [TEXT, "Accept-Encoding"], accepted);
  }
});

Deno.test("small bodies, images, ranges, event streams and no-transform are left alone", async () => {
  const cases: [string, ResponseInit][] = [
    ["short", {}],
    [TEXT, { headers: { "content-type": "image/png" } }],
    [TEXT, { headers: { "content-type": "text/event-stream" } }],
    [TEXT, { headers: { "cache-control": "public, no-transform" } }],
    [TEXT, { status: 206, headers: { "content-range": "bytes 0-4999/9000" } }],
  ];
  for (const [text, init] of cases) {
    await using app = client(() => new Response(text, init), compressing);
    const response = await app.send("/", accepting("gzip"));
    assert.deepEqual([await response.text(), response.headers.get("content-encoding")], [text, null]);
  }
});

Deno.test("each piece of a stream can be decoded before the next is made, and a cancel reaches the source", async () => {
  const cancelled = moment();
  let source!: ReadableStreamDefaultController<Uint8Array>;
  const body = new ReadableStream({ start: (given) => void (source = given), cancel: () => cancelled.reach() });
  await using app = client(() => new Response(body, { headers: { "content-type": "text/html" } }), compressing);
  const reader = (await app.send("/", accepting("br, gzip"))).body!.getReader();
  const received: number[] = [];
  const decoded = () => gunzipSync(Uint8Array.from(received), { finishFlush: constants.Z_SYNC_FLUSH }).toString();
  let sent = "";
  for (const piece of ["<head>", "", "<body>"]) {
    sent += piece;
    source.enqueue(new TextEncoder().encode(piece));
    while (received.length === 0 || decoded() !== sent) received.push(...(await reader.read()).value!);
  }
  await reader.cancel();
  await cancelled.reached;
});

Deno.test("a long stream arrives whole, and one that fails does not look whole", async () => {
  const streamed = (pieces: () => Generator<Uint8Array>) => () =>
    new Response(ReadableStream.from(pieces()), { headers: { "content-type": "application/x-ndjson" } });
  const lines = Array.from({ length: 300 }, () => `${Array.from({ length: 50 }, () => crypto.randomUUID())}\n`);
  await using app = await serving(
    Httpx.routes({
      "/whole": streamed(function* () {
        for (const line of lines) yield new TextEncoder().encode(line);
      }),
      "/broken": streamed(function* () {
        yield new Uint8Array(10);
        throw new Error("planted");
      }),
    }),
    compressing,
  );
  assert.equal(await (await fetch(`${app.url}/whole`)).text(), lines.join(""));
  await assert.rejects(async () => await (await fetch(`${app.url}/broken`)).text());
});

Deno.test("a compressed answer has a weak tag that still earns a 304, and HEAD has its length", async () => {
  const options = { middleware: [Httpx.compress(), Httpx.etag()] };
  await using app = client(say(TEXT), options);
  const first = await app.send("/", accepting("gzip"));
  const tag = first.headers.get("etag")!;
  assert.match(tag, /^W\/"/);
  const second = await app.send("/", accepting("gzip", { "if-none-match": tag }));
  assert.deepEqual([second.status, second.headers.get("vary")], [304, "Accept-Encoding"]);

  await using server = await serving(say(TEXT), options);
  using connection = await connect(server.port, head("HEAD /", "Accept-Encoding: gzip", "Connection: close"));
  assert.match(await connection.read(), new RegExp(`content-length: ${(await first.bytes()).length}\r\n`));
});

Deno.test("a 304 repeats the tag of its 200, whether that was compressed or not", async () => {
  for (const [text, coding] of [[TEXT, "gzip"], [TEXT, "br"], [TEXT, "identity"], ["short", "gzip"]]) {
    await using app = client(say(text), { middleware: [Httpx.compress(), Httpx.etag()] });
    const tag = (await app.send("/", accepting(coding))).headers.get("etag");
    const { status, headers } = await app.send("/", accepting(coding, { "if-none-match": `"other", ${tag}` }));
    assert.deepEqual([status, headers.get("etag")], [304, tag], `${text.length} characters, ${coding}`);
  }
});
