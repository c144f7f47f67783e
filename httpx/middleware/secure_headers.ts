import { InvalidOption } from "../../loop/mod.ts";
import { knownOptions } from "../../loop/internal.ts";
import type { HttpMiddleware } from "../context.ts";
import { withResponse } from "../http/headers.ts";

/** The options of `Httpx.secureHeaders`. Each is the value of the header of that name, or `false` to leave it out. */
export interface SecureHeadersOptions {
  /**
   * What a page may load. No policy fits every site.
   * @default false
   */
  readonly contentSecurityPolicy?: string | false;
  /**
   * Keeps the windows of other origins from holding on to yours.
   * @default "same-origin"
   */
  readonly crossOriginOpenerPolicy?: string | false;
  /**
   * Which sites may embed your images and scripts.
   * @default "same-origin"
   */
  readonly crossOriginResourcePolicy?: string | false;
  /**
   * Which features of the browser a page may use.
   * @default false
   */
  readonly permissionsPolicy?: string | false;
  /**
   * How much of a page's URL other sites are told.
   * @default "strict-origin-when-cross-origin"
   */
  readonly referrerPolicy?: string | false;
  /**
   * How long browsers keep to HTTPS for this host. They ignore it over plain HTTP.
   * @default "max-age=31536000"
   */
  readonly strictTransportSecurity?: string | false;
  /**
   * Keeps browsers from guessing a content type.
   * @default "nosniff"
   */
  readonly xContentTypeOptions?: string | false;
  /**
   * Which sites may show yours in a frame.
   * @default "SAMEORIGIN"
   */
  readonly xFrameOptions?: string | false;
}

const DEFAULTS: Required<SecureHeadersOptions> = {
  contentSecurityPolicy: false,
  crossOriginOpenerPolicy: "same-origin",
  crossOriginResourcePolicy: "same-origin",
  permissionsPolicy: false,
  // With `no-referrer` a site's own forms send `Origin: null`, which `Httpx.csrf` would refuse over plain HTTP.
  referrerPolicy: "strict-origin-when-cross-origin",
  strictTransportSecurity: "max-age=31536000",
  xContentTypeOptions: "nosniff",
  xFrameOptions: "SAMEORIGIN",
};

/**
 * Adds the headers that turn on a browser's defences. A header that the handler has set is kept.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Httpx } from "@tidewell/core/httpx";
 *
 * const app = Httpx.handler(() => new Response(), { middleware: [Httpx.secureHeaders({ xFrameOptions: "DENY" })] });
 * assert.equal((await app(new Request("http://localhost/"))).headers.get("x-frame-options"), "DENY");
 * ```
 *
 * @throws {InvalidOption} For a value that a header cannot carry.
 */
export function secureHeaders(options: SecureHeadersOptions = {}): HttpMiddleware {
  knownOptions(options, Object.keys(DEFAULTS));
  const given = new Map<string, unknown>(Object.entries(options));
  const added = Object.entries(DEFAULTS).flatMap(([option, fallback]) => {
    const value = given.get(option) ?? fallback;
    if (value === false) return [];
    // A long policy is often written over several lines.
    const line = typeof value === "string" ? value.trim().replace(/\s+/g, " ") : "";
    if (!/^[ -~]+$/.test(line)) throw new InvalidOption(option, "ASCII text, or false", value);
    return [[option.replace(/[A-Z]/g, "-$&").toLowerCase(), line]];
  });
  const addTo = (response: Response): Response => {
    for (const [name, value] of added) if (!response.headers.has(name)) response.headers.set(name, value);
    return response;
  };
  return (_request, _context, next) => withResponse(next(), addTo);
}
