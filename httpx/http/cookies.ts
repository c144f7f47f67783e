import type * as Duration from "effect/Duration";
import { InvalidOption } from "../../loop/mod.ts";
import { choiceOption, flagOption, knownOptions, millisOption } from "../../loop/internal.ts";
import { TOKEN } from "./headers.ts";
import { decoded } from "./percent.ts";

/** The attributes of a cookie. */
export interface CookieOptions {
  /** How long the browser keeps it. Zero removes it. The default is until the browser closes. */
  readonly maxAge?: Duration.Input;
  /** The default is `/`. */
  readonly path?: string;
  /** The default is the host that set it, without its subdomains. */
  readonly domain?: string;
  /** The default is `Lax`. */
  readonly sameSite?: "Lax" | "Strict" | "None";
  /** Hides it from scripts. On by default. */
  readonly httpOnly?: boolean;
  /** Keeps it to HTTPS. On by default only where browsers demand that. */
  readonly secure?: boolean;
}

/** Browsers keep no cookie longer. */
const LONGEST_SECONDS = 400 * 24 * 3600;

/** Reads a `Cookie` header. Of two with one name the first wins, which is the one with the longer path. */
export function parseCookies(header: string | null): Record<string, string | undefined> {
  const cookies: Record<string, string | undefined> = Object.create(null);
  for (const pair of header?.split(";") ?? []) {
    const at = pair.indexOf("=");
    const name = pair.slice(0, Math.max(at, 0)).trim();
    if (name !== "") cookies[name] ??= decoded(pair.slice(at + 1).trim().replace(/^"(.*)"$/, "$1"));
  }
  return cookies;
}

/**
 * Writes the value of a `Set-Cookie` header. The cookie's value may be any text, and `context.cookies` gives it back.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Httpx } from "@tidewell/core/httpx";
 *
 * assert.equal(Httpx.cookie("tea", "a;b", { maxAge: "1 minute" }), "tea=a%3Bb; Path=/; Max-Age=60; SameSite=Lax; HttpOnly");
 * ```
 */
export function cookie(name: string, value: string, options: CookieOptions = {}): string {
  knownOptions(options, ["maxAge", "path", "domain", "sameSite", "httpOnly", "secure"]);
  if (typeof name !== "string" || !TOKEN.test(name)) throw new InvalidOption("name", "the name of a cookie", name);
  if (typeof value !== "string") throw new InvalidOption("value", "a string", value);
  const { path = "/", domain, maxAge } = options;
  for (const [option, text] of Object.entries({ path, domain })) {
    if (text !== undefined && !/^[!-:<-~]+$/.test(text)) {
      throw new InvalidOption(option, "ASCII without spaces or semicolons", text);
    }
  }
  const sameSite = choiceOption("sameSite", options.sameSite, ["Lax", "Strict", "None"]);
  return [
    `${name}=${encodeURIComponent(value.toWellFormed())}`,
    `Path=${path}`,
    domain !== undefined && `Domain=${domain}`,
    maxAge !== undefined && `Max-Age=${Math.min(Math.ceil(millisOption("maxAge", maxAge) / 1000), LONGEST_SECONDS)}`,
    `SameSite=${sameSite}`,
    flagOption("httpOnly", options.httpOnly ?? true) && "HttpOnly",
    flagOption("secure", options.secure ?? (sameSite === "None" || /^__(?:Host|Secure)-/.test(name))) && "Secure",
  ].filter(Boolean).join("; ");
}
