import assert from "node:assert/strict";
import * as Effect from "effect/Effect";
import * as Layer from "effect/Layer";
import * as Logger from "effect/Logger";
import * as TestClock from "effect/testing/TestClock";
import { type FetchHandlerOptions, type HandlerContext, Httpx, type ServeOptions } from "@tidewell/core/httpx";
import { open } from "@tidewell/core/loop";

export type Route = Parameters<typeof Httpx.serve>[0];

function capture() {
  const logs: string[] = [];
  const logger = Logger.make(({ logLevel, message }) => void logs.push(`${logLevel}: ${[message].flat().join(" ")}`));
  return { logs, layer: Logger.layer([logger]) };
}

/** A handler that answers with a word. */
export const say = (word: string) => () => new Response(word);

/** A handler that answers with something of its context, as JSON. */
export const show =
  (pick: (context: HandlerContext) => unknown) => async (_request: Request, context: HandlerContext) =>
    Response.json(await pick(context) ?? null);

/** Calls a router without a socket, on `TestClock`, with the log captured. */
export function client(router: Route, options: FetchHandlerOptions = {}) {
  const { logs, layer } = capture();
  let clock: TestClock.TestClock | undefined;
  const noting = Layer.effectDiscard(TestClock.testClockWith((found) => Effect.sync(() => void (clock = found))));
  const timed = Layer.provideMerge(noting, TestClock.layer({ warningDelay: "30 seconds" }));
  const app = Httpx.handler(router, { ...options, layer: Layer.mergeAll(layer, timed, options.layer ?? Layer.empty) });
  const send = async (target: string, init?: RequestInit, address?: string) => {
    const request = new Request(target.startsWith("/") ? `http://localhost${target}` : target, init);
    return await app(request, address === undefined ? undefined : { remoteAddr: { hostname: address } });
  };
  /** The body of a 200, or else the status. */
  const ask = async (target: string, init?: RequestInit, address?: string) => {
    const response = await send(target, init, address);
    const text = await response.text();
    return response.status === 200 ? text : response.status;
  };
  const json = async (target: string, init?: RequestInit, address?: string) =>
    await (await send(target, init, address)).json();
  const advance = (millis: number) => Effect.runPromise(clock!.adjust(millis));
  return { fetch: app, send, ask, json, advance, logs, [Symbol.asyncDispose]: app.close };
}

/** Serves a router on a free loopback port, with the log captured. */
export async function serving(router: Route, options: ServeOptions = {}) {
  const { logs, layer } = capture();
  const app = await open(Httpx.serve(router, { port: 0, hostname: "127.0.0.1", ...options }), { layer });
  const server = app.value;
  const stop = () => app.run(server.stop);
  return { server, url: server.url, port: server.port, run: app.run, stop, logs, [Symbol.asyncDispose]: app.close };
}

/** A raw connection, for what `fetch` would tidy up. */
export async function connect(port: number, text = "") {
  const connection = await Deno.connect({ hostname: "127.0.0.1", port });
  let received = "";
  const write = async (more: string) => {
    for (let bytes = new TextEncoder().encode(more); bytes.length > 0;) {
      bytes = bytes.subarray(await connection.write(bytes));
    }
  };
  /** Reads until what has come matches, or without a pattern until the server closes. */
  const read = async (until?: RegExp) => {
    const buffer = new Uint8Array(4096);
    while (!until?.test(received)) {
      const size = await connection.read(buffer).catch(() => null);
      if (size === null) break;
      received += new TextDecoder().decode(buffer.subarray(0, size));
    }
    if (until) assert.match(received, until);
    return received;
  };
  await write(text);
  const close = () => connection[Symbol.dispose]();
  return { write, read, close, closeWrite: () => connection.closeWrite(), [Symbol.dispose]: close };
}

/** The head of a request. */
export const head = (line: string, ...headers: string[]) =>
  `${line} HTTP/1.1\r\n${
    [...headers.some((h) => h.startsWith("Host:")) ? [] : ["Host: localhost"], ...headers, ""].join("\r\n")
  }\r\n`;

/** Sends one request as it is written, and gives the status and the body. */
export async function raw(port: number, line: string, ...headers: string[]) {
  using connection = await connect(port, head(line, ...headers, "Connection: close"));
  const answer = await connection.read();
  return [Number(answer.slice(9, 12)), answer.slice(answer.indexOf("\r\n\r\n") + 4)] as const;
}

/** Something that happens once, and can be waited for. */
export function moment<A = void>() {
  const { promise, resolve } = Promise.withResolvers<A>();
  return { reached: promise, reach: resolve };
}

/** Lets the promises and fibers that are ready run. */
export const turn = () => new Promise((resolve) => setTimeout(resolve));

/** Asserts that an answer is a problem document, and gives it. */
export async function problemOf(answer: Response | Promise<Response>, status: number, detail?: RegExp) {
  const response = await answer;
  const document = await response.json();
  assert.deepEqual([response.status, document.status], [status, status], JSON.stringify(document));
  assert.equal(response.headers.get("content-type"), "application/problem+json");
  if (detail) assert.match(document.detail, detail);
  return document;
}
