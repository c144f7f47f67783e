import { InvalidOption } from "../../loop/mod.ts";
import {
  countOption,
  DENO_TRACES,
  flagOption,
  functionOption,
  knownOptions,
  optionalFunction,
} from "../../loop/internal.ts";
import type { Answering, AnyHandler, AnyMiddleware, HandlerContext } from "../context.ts";
import { describeDenoSpan } from "./deno_span.ts";
import type { RouteServices } from "../routing/router.ts";

/** The options that `Httpx.handler` and `Httpx.serve` have in common. */
export interface HandlerOptions {
  /** Runs around every request that has a well-formed host and path, the first outermost. */
  readonly middleware?: ReadonlyArray<AnyMiddleware>;
  /** Answers where no route has the path. */
  readonly notFound?: AnyHandler;
  /** Answers where no route has the method. `Allow` is added if it is missing. */
  readonly methodNotAllowed?: AnyHandler;
  /** Answers OPTIONS where no route does. `Allow` is added if it is missing. */
  readonly options?: AnyHandler;
  /** Answers after any failure but an `HttpError`. The default logs it, and gives a bare 500. */
  recover?(error: unknown, request: Request, context: HandlerContext): Answering<Response>;
  /** Puts the route table in a 404, and the error with its stack in a 500. For development only. */
  readonly detailed?: boolean;
  /** The most bytes that a handler can read of a body. The default is 1 MiB. `Httpx.bodyLimit` sets it for a route. */
  readonly bodyLimit?: number;
  /**
   * How many proxies of yours stand in front. They then say what the client's address is, and the scheme and host of
   * `request.url`. `true` is one. The default is none.
   */
  readonly trustProxy?: number | boolean;
}

/** The services that the functions among some options need. */
export type OptionServices<O> = {
  [K in keyof O & keyof HandlerOptions]: RouteServices<O[K] extends ReadonlyArray<infer One> ? One : O[K]>;
}[keyof O & keyof HandlerOptions];

/** `HandlerOptions`, read and checked. */
export interface Settings extends HandlerOptions {
  readonly middleware: ReadonlyArray<AnyMiddleware>;
  readonly bodyLimit: number;
  readonly trustProxy: number;
}

/** Reads the common options, and lets `others` pass. It throws `InvalidOption`. */
export function readSettings(options: HandlerOptions, others: ReadonlyArray<string>): Settings {
  const answers = ["notFound", "methodNotAllowed", "options", "recover"] as const;
  knownOptions(options, [...others, ...answers, "middleware", "detailed", "bodyLimit", "trustProxy"]);
  for (const name of answers) optionalFunction(name, options[name]);
  const { middleware = [], trustProxy } = options;
  if (!Array.isArray(middleware)) throw new InvalidOption("middleware", "a list of functions", middleware);
  return {
    ...options,
    middleware: [
      ...DENO_TRACES ? [describeDenoSpan] : [],
      ...middleware.map((one) => functionOption("middleware", one)),
    ],
    detailed: flagOption("detailed", options.detailed),
    bodyLimit: countOption("bodyLimit", options.bodyLimit, 1024 * 1024, 0),
    trustProxy: countOption("trustProxy", typeof trustProxy === "boolean" ? +trustProxy : trustProxy, 0, 0),
  };
}
