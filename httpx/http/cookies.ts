import { Buffer, isUtf8 } from "node:buffer";
import type { Duration } from "../../loop/effect.ts";
import { InvalidOption } from "../../loop/mod.ts";
import { choiceOption, flagOption, knownOptions, millisOption } from "../../loop/internal.ts";
import { warnOfCookie } from "./cookie_warnings.ts";
import { TOKEN } from "./headers.ts";
import { trimBlanks } from "./parameters.ts";
import { decoded } from "./percent.ts";

/** The attributes of a cookie. */
export interface CookieOptions {
  /** How long the browser keeps it. A number is milliseconds, and zero removes it. The default is until it closes. */
  readonly maxAge?: Duration.Input;
  /** When the browser removes it. `maxAge` overrules this. */
  readonly expires?: Date;
  /**
   * The paths that get it.
   * @default "/"
   */
  readonly path?: string;
  /** The default is the host that set it, without its subdomains. */
  readonly domain?: string;
  /**
   * Whether requests from other sites carry it.
   * @default "Lax"
   */
  readonly sameSite?: "Lax" | "Strict" | "None";
  /**
   * Hides it from scripts.
   * @default true
   */
  readonly httpOnly?: boolean;
  /** Keeps it to HTTPS. On by default only where browsers demand that. */
  readonly secure?: boolean;
  /**
   * Keeps a separate cookie for each site that embeds yours.
   * @default false
   */
  readonly partitioned?: boolean;
}

/** Browsers keep no cookie longer. */
const LONGEST_SECONDS = 400 * 24 * 3600;

/** Reads the cookies of a header that are UTF-8. Of two with one name the first wins, which is the one with the longer path. */
export function parseCookies(header: string | null): Record<string, string | undefined> {
  const cookies: Record<string, string | undefined> = Object.create(null);
  for (const sent of header?.split(";") ?? []) {
    const bytes = Buffer.from(sent, "latin1");
    if (!isUtf8(bytes)) continue;
    const pair = bytes.toString();
    const at = pair.indexOf("=");
    const name = trimBlanks(pair.slice(0, Math.max(at, 0)));
    if (name === "" || name in cookies) continue;
    cookies[name] = decoded(trimBlanks(pair.slice(at + 1)).replace(/^"(.*)"$/s, "$1"));
  }
  return cookies;
}

/**
 * Writes the value of a `Set-Cookie` header. The cookie's value may be any text, and `context.cookies` gives it back.
 * It warns on the console, once, of a cookie that browsers will drop and of a `maxAge` that looks like seconds.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Httpx } from "@tidewell/core/httpx";
 *
 * assert.equal(Httpx.cookie("tea", "a;b", { maxAge: "1 minute" }), "tea=a%3Bb; Path=/; Max-Age=60; SameSite=Lax; HttpOnly");
 * ```
 *
 * @throws {InvalidOption} For a name or an attribute that a header cannot carry.
 */
export function cookie(name: string, value: string, options: CookieOptions = {}): string {
  knownOptions(options, ["maxAge", "expires", "path", "domain", "sameSite", "httpOnly", "secure", "partitioned"]);
  cookieNameOption("name", name);
  if (typeof value !== "string") throw new InvalidOption("value", "a string", value);
  const { path = "/", domain, maxAge, expires } = options;
  for (const [option, text] of Object.entries({ path, domain })) {
    if (text !== undefined && !/^[!-:<-~]+$/.test(text)) {
      throw new InvalidOption(option, "ASCII without spaces or semicolons", text);
    }
  }
  const sameSite = choiceOption("sameSite", options.sameSite, ["Lax", "Strict", "None"]);
  const partitioned = flagOption("partitioned", options.partitioned);
  const httpOnly = flagOption("httpOnly", options.httpOnly ?? true);
  const needsSecure = sameSite === "None" || partitioned || /^__(?:Host|Secure|Http)-/i.test(name);
  const secure = flagOption("secure", options.secure ?? needsSecure);
  const encoded = encodeURIComponent(value.toWellFormed());
  const header = [
    `${name}=${encoded}`,
    `Path=${path}`,
    domain !== undefined && `Domain=${domain}`,
    maxAge !== undefined && `Max-Age=${Math.min(Math.ceil(millisOption("maxAge", maxAge) / 1000), LONGEST_SECONDS)}`,
    expires !== undefined && `Expires=${dateOption("expires", expires)}`,
    `SameSite=${sameSite}`,
    httpOnly && "HttpOnly",
    secure && "Secure",
    partitioned && "Partitioned",
  ].filter(Boolean).join("; ");
  warnOfCookie({ name, encoded, path, domain, maxAge, httpOnly, lacksSecure: needsSecure && !secure });
  return header;
}

/** Reads the name of a cookie. */
export function cookieNameOption(option: string, name: string): string {
  if (typeof name === "string" && TOKEN.test(name)) return name;
  throw new InvalidOption(option, "the name of a cookie", name);
}

function dateOption(option: string, date: Date): string {
  const year = date instanceof Date ? date.getUTCFullYear() : NaN;
  // Browsers ignore a date outside these years, and the cookie would then last until they close.
  if (year >= 1601 && year <= 9999) return date.toUTCString();
  throw new InvalidOption(option, "a Date in the years 1601 to 9999", date);
}
