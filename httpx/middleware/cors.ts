import type { Duration } from "../../loop/effect.ts";
import { InvalidOption, type Work } from "../../loop/mod.ts";
import { flagOption, knownOptions, millisOption } from "../../loop/internal.ts";
import type { HttpMiddleware } from "../context.ts";
import { TOKEN, vary, withResponse } from "../http/headers.ts";
import { originsOption } from "../http/origins.ts";
import { exchangeOf } from "../handler/request_context.ts";

/** The options of `Httpx.cors`. */
export interface CorsOptions {
  /** The origins that may read answers, such as `https://example.com`. The default is `*`, which is all. */
  readonly origin?: string | ReadonlyArray<string> | ((origin: string) => Work<boolean, unknown>);
  /** The methods that a preflight allows. The default is those of the route. */
  readonly methods?: ReadonlyArray<string>;
  /** The request headers that a preflight allows. The default is those that it asks for. */
  readonly headers?: ReadonlyArray<string>;
  /** The response headers that scripts may read. */
  readonly exposeHeaders?: ReadonlyArray<string>;
  /** Lets requests carry cookies. It needs named origins. */
  readonly credentials?: boolean;
  /** How long a browser may remember a preflight. */
  readonly maxAge?: Duration.Input;
}

/**
 * Lets pages of other origins call. It answers preflights itself, so put it outside any authentication.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Httpx } from "@tidewell/core/httpx";
 *
 * const app = Httpx.handler(() => new Response(), { middleware: [Httpx.cors({ origin: "https://example.com" })] });
 * const response = await app(new Request("http://localhost/", { headers: { origin: "https://example.com" } }));
 * assert.equal(response.headers.get("access-control-allow-origin"), "https://example.com");
 * ```
 */
export function cors(options: CorsOptions = {}): HttpMiddleware {
  knownOptions(options, ["origin", "methods", "headers", "exposeHeaders", "credentials", "maxAge"]);
  const { origin = "*" } = options;
  const everyone = origin === "*";
  const admits = typeof origin === "function" ? origin : everyone ? () => true : originsOption("origin", origin);
  const credentials = flagOption("credentials", options.credentials);
  if (credentials && everyone) throw new InvalidOption("origin", "named origins, since credentials are on", origin);
  const methods = namesOption("methods", options.methods);
  const requestHeaders = namesOption("headers", options.headers);
  const exposed = namesOption("exposeHeaders", options.exposeHeaders);
  const maxAge = options.maxAge === undefined ? undefined : Math.min(millisOption("maxAge", options.maxAge), 864e5);

  return (request, context, next) => {
    const from = request.headers.get("origin");
    const method = from !== null && request.method === "OPTIONS" &&
      request.headers.get("access-control-request-method");
    const answer = (admitted: unknown): Response | Promise<Response> =>
      withResponse(method ? new Response(null, { status: 204 }) : next(), (response) => {
        const headers = response.headers;
        const set = (name: string, value: string | null | undefined): void => {
          if (value) headers.set(`access-control-${name}`, value);
        };
        // Also where the answer is no: a cache must not hand that to an origin that is allowed.
        if (!everyone) vary(headers, "Origin");
        if (method) vary(headers, "Access-Control-Request-Headers");
        if (admitted !== true) return response;
        set("allow-origin", everyone ? "*" : from);
        if (credentials) set("allow-credentials", "true");
        if (!method) set("expose-headers", exposed);
        else {
          set("allow-methods", methods ?? (context.allowed.join(", ") || method));
          set("allow-headers", requestHeaders ?? request.headers.get("access-control-request-headers"));
          if (maxAge !== undefined) set("max-age", `${Math.ceil(maxAge / 1000)}`);
        }
        return response;
      });
    const admitted = everyone || (from !== null && exchangeOf(context).settle(admits(from)));
    return admitted instanceof Promise ? admitted.then(answer) : answer(admitted);
  };
}

function namesOption(option: string, names: ReadonlyArray<string> | undefined): string | undefined {
  if (names === undefined || (Array.isArray(names) && names.every((name) => TOKEN.test(name)))) {
    return names?.join(", ");
  }
  throw new InvalidOption(option, "a list of names", names);
}
