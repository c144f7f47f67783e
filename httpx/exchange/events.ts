import type * as Stream from "effect/Stream";
import { Cause, type Duration, Effect, Fiber, type Scope } from "../../loop/effect.ts";
import { InvalidOption } from "../../loop/mod.ts";
import { countOption, fork, knownOptions, millisOption, printable, Waiters } from "../../loop/internal.ts";
import { forEachOfStream, isStream } from "../http/effect_streams.ts";
import type { Exchange } from "./exchange.ts";

/** One server-sent event. */
export interface ServerEvent {
  /** A string is sent as it is, and anything else as JSON. */
  readonly data: unknown;
  /** The type that the client listens for. The default is `message`. */
  readonly event?: string;
  /** What the client sends as `Last-Event-ID` when it comes back. */
  readonly id?: string | number;
  /** The milliseconds that the client waits before it comes back. */
  readonly retry?: number;
}

/** Where events come from. A string stands for an event with that data. */
export type ServerEvents<R = never> =
  | Stream.Stream<ServerEvent | string, unknown, R | Scope.Scope>
  | AsyncIterable<ServerEvent | string>;

/** The options of `context.events`. */
export interface EventStreamOptions {
  /** How often a comment keeps a quiet connection open. Zero is never. The default is 15 seconds. */
  readonly heartbeat?: Duration.Input;
  /** Further headers of the response. */
  readonly headers?: HeadersInit;
}

/** The producer waits while this many bytes are unsent. */
const BUFFER_BYTES = 16 * 1024;

/** A response that sends events. Its producer is a fiber in the request's scope, so it ends with the request. */
export function eventStream(exchange: Exchange, source: ServerEvents, options: EventStreamOptions = {}): Response {
  knownOptions(options, ["heartbeat", "headers"]);
  const heartbeat = millisOption("heartbeat", options.heartbeat, 15_000);
  if (!isStream(source) && !(Symbol.asyncIterator in Object(source))) {
    throw new InvalidOption("source", "a Stream or an async iterable", source);
  }
  const headers = new Headers(options.headers);
  headers.set("content-type", "text/event-stream");
  if (!headers.has("cache-control")) headers.set("cache-control", "no-cache, no-transform");
  headers.set("x-accel-buffering", "no");

  const room = new Waiters();
  const encoder = new TextEncoder();
  let sink!: ReadableStreamDefaultController<Uint8Array>;
  let cancelled = false;
  const body = new ReadableStream<Uint8Array>({
    start(controller): void {
      sink = controller;
    },
    pull: () => room.release(Effect.void),
    cancel(): void {
      cancelled = true;
      producer.interruptUnsafe();
    },
  }, new ByteLengthQueuingStrategy({ highWaterMark: BUFFER_BYTES }));
  const write = (text: string): void => {
    if (!cancelled) sink.enqueue(encoder.encode(text));
  };
  const hasRoom = (): boolean => (sink.desiredSize ?? 0) > 0;
  const send = (event: ServerEvent | string): Effect.Effect<void> => {
    write(frame(event));
    return room.waitUnless(() => hasRoom() ? Effect.void : undefined);
  };

  // Some clients and proxies pass the headers on only with the first bytes.
  write(":\n\n");
  const comment = Effect.sync(() => {
    if (hasRoom()) write(":\n\n");
  });
  const beat = Effect.forever(Effect.delay(comment, heartbeat));
  const pump = isStream(source) ? forEachOfStream(source, send) : forEachOf(source, send);
  const beating = heartbeat > 0 && heartbeat < Infinity;
  const producer = fork(exchange.services, beating ? Effect.andThen(Effect.forkChild(beat), pump) : pump);
  Fiber.runIn(producer, exchange.scope);
  producer.addObserver((exit) => {
    if (exit._tag === "Failure" && !Cause.hasInterruptsOnly(exit.cause)) {
      const error = Cause.squash(exit.cause);
      exchange.report(`The event stream of ${exchange.target.path.slice(0, 200)} failed`, error);
      exchange.noteBodyFailure(error);
    }
    if (!cancelled) sink.close();
  });
  return new Response(body, { headers });
}

/** Unlike `Stream.fromAsyncIterable` it does not wait for `return`, which a generator puts off until its next `yield`. */
function forEachOf<A>(source: AsyncIterable<A>, send: (item: A) => Effect.Effect<void>): Effect.Effect<void> {
  return Effect.suspend(() => {
    // The iterator of a `ReadableStream` too would put `return` off, but its reader can be cancelled at any time.
    const reader: ReadableStreamDefaultReader<A> | undefined = source instanceof ReadableStream
      ? source.getReader()
      : undefined;
    const iterator = reader
      ? { next: () => reader.read(), return: () => reader.cancel() }
      : source[Symbol.asyncIterator]();
    const pump = Effect.gen(function* () {
      while (true) {
        const item = yield* Effect.promise(async () => await iterator.next());
        if (item.done) return;
        yield* send(item.value);
      }
    });
    const close = async (): Promise<unknown> => await iterator.return?.();
    return Effect.onError(pump, () => Effect.asVoid(Effect.sync(() => close().catch(() => {}))));
  });
}

function frame(given: ServerEvent | string): string {
  if (typeof given !== "string" && !("data" in Object(given))) {
    throw new InvalidOption("event", "a string, or an object with data", given);
  }
  const { data, event, id, retry }: ServerEvent = typeof given === "string" ? { data: given } : given;
  const text = typeof data === "string" ? data : JSON.stringify(data) ?? "";
  return (event === undefined ? "" : `event: ${printable(String(event))}\n`) +
    (id === undefined ? "" : `id: ${printable(String(id))}\n`) +
    (retry === undefined ? "" : `retry: ${countOption("retry", retry, undefined, 0)}\n`) +
    `data: ${text.replace(/\r\n?|\n/g, "\ndata: ")}\n\n`;
}
