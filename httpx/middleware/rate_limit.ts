import type { Duration } from "../../loop/effect.ts";
import type { Work } from "../../loop/mod.ts";
import { countOption, knownOptions, optionalFunction, periodOption } from "../../loop/internal.ts";
import type { HandlerContext, HttpMiddleware } from "../context.ts";
import { sha256Text } from "../http/digest.ts";
import { problem } from "../http/problem.ts";
import { exchangeOf } from "../handler/request_context.ts";

/** The options of `Httpx.rateLimit`. */
export interface RateLimitOptions {
  /** The most requests of one client in one window. */
  readonly limit: number;
  /** The length of a window, which begins with the client's first request. */
  readonly window: Duration.Input;
  /** Tells clients apart. The default is the remote address, and of an IPv6 address its first 64 bits. */
  readonly key?: (request: Request, context: HandlerContext) => Work<string | null | undefined, unknown>;
  /** The most clients to remember. Past it, those that have been quiet longest are forgotten. The default is 100,000. */
  readonly capacity?: number;
}

const LONGEST_KEY = 128;

interface Window {
  readonly ends: number;
  count: number;
}

/** Windows by client, in two generations. Dropping the older whole bounds the memory, and needs no timer or sweep. */
class Windows {
  #young = new Map<string, Window>();
  #old = new Map<string, Window>();
  #turnsAt = -Infinity;

  constructor(readonly millis: number, readonly capacity: number) {}

  of(key: string, now: number): Window {
    let window = this.#young.get(key) ?? this.#old.get(key);
    if (window === undefined || window.ends <= now) window = { ends: now + this.millis, count: 0 };
    if (now >= this.#turnsAt || (!this.#young.has(key) && this.#young.size >= this.capacity / 2)) {
      this.#old = this.#young;
      this.#young = new Map();
      this.#turnsAt = now + this.millis;
    }
    this.#young.set(key, window);
    return window;
  }
}

/**
 * Answers 429, with `Retry-After`, to a client that has used up its requests. It counts in this process alone.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Httpx } from "@tidewell/core/httpx";
 *
 * const app = Httpx.handler(() => new Response(), { middleware: [Httpx.rateLimit({ limit: 1, window: "1 minute" })] });
 * await app(new Request("http://localhost/"));
 * assert.equal((await app(new Request("http://localhost/"))).status, 429);
 * ```
 */
export function rateLimit(options: RateLimitOptions): HttpMiddleware {
  knownOptions(options, ["limit", "window", "key", "capacity"]);
  const limit = countOption("limit", options.limit);
  const windows = new Windows(
    periodOption("window", options.window),
    countOption("capacity", options.capacity, 1e5, 2),
  );
  const keyOf = optionalFunction("key", options.key) ?? ((_request, { remoteAddress }) => networkOf(remoteAddress));
  return (request, context, next) => {
    const exchange = exchangeOf(context);
    const count = (key: string): Response | Promise<Response> => {
      const now = exchange.now;
      const window = windows.of(key, now);
      window.count++;
      if (window.count <= limit) return next();
      const headers = { "retry-after": `${Math.ceil((window.ends - now) / 1000)}` };
      return problem(429, `The limit is ${limit} in ${windows.millis} ms`, { headers });
    };
    const given = exchange.settle(keyOf(request, context));
    const key = given instanceof Promise ? given.then(shortened) : shortened(given);
    return typeof key === "string" ? count(key) : key.then(count);
  };
}

/** A client often chooses its own key, as a token or a path, so a long one is remembered by its digest. */
function shortened(key: unknown): string | Promise<string> {
  const text = String(key ?? "");
  return text.length <= LONGEST_KEY ? text : sha256Text(text);
}

/** One IPv6 client can choose the last 64 bits of its address freely. */
function networkOf(address: string | undefined): string | undefined {
  if (address === undefined || !address.includes(":") || address.includes(".")) return address;
  const [head, tail = []] = address.split("::").map((half) => half.split(":").filter((group) => group !== ""));
  const groups = [...head, ...Array(Math.max(0, 8 - head.length - tail.length)).fill("0"), ...tail];
  return groups.slice(0, 4).map((group) => parseInt(group, 16)).join(":");
}
