import type { Duration } from "../../loop/effect.ts";
import { InvalidOption, type Work } from "../../loop/mod.ts";
import { functionOption, knownOptions, millisOption, SECRET } from "../../loop/internal.ts";
import type { HttpMiddleware } from "../context.ts";
import { cookieNameOption } from "../http/cookies.ts";
import { challenge } from "../http/credentials.ts";
import { HttpError } from "../http/errors.ts";
import { exchangeOf } from "../handler/request_context.ts";

/** The options of `Httpx.jwt`. Give one of `secret`, `key`, `jwks` and `verify`. */
export interface JwtOptions {
  /** A shared secret, for HS256, HS384 and HS512. */
  readonly secret?: string | Uint8Array;
  /** A public key. */
  readonly key?: CryptoKey | JsonWebKey;
  /** The URL of a key set, which is fetched when needed and cached. */
  readonly jwks?: string | URL;
  /** Gives a token's claims, in place of `jose`. Giving nothing, or failing, refuses the token. */
  readonly verify?: (token: string) => Work<object | false | null | undefined, unknown>;
  /** The algorithms to accept. The default is all that the key can be used with. */
  readonly algorithms?: ReadonlyArray<string>;
  /** The `iss` that a token must have, or a list to choose from. */
  readonly issuer?: string | ReadonlyArray<string>;
  /** The `aud` that a token must have, or a list to choose from. */
  readonly audience?: string | ReadonlyArray<string>;
  /** How far clocks may differ. The default is zero. */
  readonly clockTolerance?: Duration.Input;
  /** The name of a cookie to take the token from, where the request has no bearer token. Add `Httpx.csrf` with it. */
  readonly cookie?: string;
  /** The realm of the challenge. The default is `Restricted`. */
  readonly realm?: string;
}

type Verifier = (token: string, now: () => number) => Promise<object | undefined>;

const SOURCES = ["secret", "key", "jwks", "verify"] as const;
const CHECKS = ["algorithms", "issuer", "audience", "clockTolerance"] as const;

const ALGORITHMS = [
  ...["HS", "RS", "PS", "ES"].flatMap((family) => [`${family}256`, `${family}384`, `${family}512`]),
  ...["EdDSA", "Ed25519", "ML-DSA-44", "ML-DSA-65", "ML-DSA-87"],
];

/** What `jose` says of a token that is at fault. Any other error, such as a key set out of reach, is the server's. */
const BAD_TOKEN = /^ERR_(?:JW[ST]_|JOSE_(?:ALG_NOT_ALLOWED|NOT_SUPPORTED)|JWKS_(?:NO|MULTIPLE)_MATCHING)/;

/**
 * Answers 401 unless the request has a valid token. Its claims go to `context.locals.claims`. The library `jose`
 * is loaded for the first request.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Httpx } from "@tidewell/core/httpx";
 *
 * const guard = Httpx.jwt({ secret: "a secret of thirty-two characters", issuer: "shop" });
 * const app = Httpx.handler((_request, { locals }) => Response.json(locals.claims), { middleware: [guard] });
 * assert.equal((await app(new Request("http://localhost/"))).status, 401);
 * ```
 */
export function jwt(options: JwtOptions): HttpMiddleware {
  knownOptions(options, [...SOURCES, ...CHECKS, "cookie", "realm"]);
  const sources = SOURCES.filter((name) => options[name] !== undefined);
  if (sources.length !== 1) throw new InvalidOption("options", `given exactly one of ${SOURCES.join(", ")}`, sources);
  const own = options.verify === undefined ? undefined : functionOption("verify", options.verify);
  const idle = own && CHECKS.find((name) => options[name] !== undefined);
  if (idle) throw new InvalidOption(idle, "left out, since verify does all the checking", options[idle]);
  const verifier = own ? undefined : joseVerifier(options);
  const cookie = options.cookie === undefined ? undefined : cookieNameOption("cookie", options.cookie);
  const refusal = challenge("Bearer", options.realm);

  return async (_request, context, next) => {
    const token = context.bearer ?? (cookie && context.cookies[cookie]);
    if (!token) return refusal();
    const exchange = exchangeOf(context);
    let claims: unknown;
    try {
      claims = await (own ? exchange.settle(own(token)) : verifier!(token, () =>
        exchange.clock.currentTimeMillisUnsafe()));
    } catch (error) {
      if (!own || error instanceof HttpError || exchange.isCausedByAbort(error)) throw error;
    }
    if (typeof claims !== "object" || claims === null) return refusal('error="invalid_token"');
    context.locals.claims = { ...claims };
    return await next();
  };
}

function joseVerifier(options: JwtOptions): Verifier {
  const { secret, key, jwks } = options;
  const shared = typeof secret === "string" ? new TextEncoder().encode(secret) : secret;
  if (shared !== undefined && !(shared instanceof Uint8Array && shared.length > 0)) {
    throw new InvalidOption("secret", "text or bytes, and not empty", secret === "" ? "" : typeof secret);
  }
  if (key !== undefined && (typeof key !== "object" || key === null)) {
    throw new InvalidOption("key", "a CryptoKey or a JSON Web Key", typeof key);
  }
  if (jwks !== undefined && !URL.canParse(jwks)) throw new InvalidOption("jwks", "a URL", jwks);
  const [algorithms, issuer, audience] = (["algorithms", "issuer", "audience"] as const).map((name) => {
    const list = options[name] === undefined ? undefined : [options[name]].flat();
    if (list === undefined || (list.length > 0 && list.every((item) => typeof item === "string"))) return list;
    throw new InvalidOption(name, "one string or more", options[name]);
  });
  const clockTolerance = millisOption("clockTolerance", options.clockTolerance, 0) / 1000;
  let keySet: ReturnType<typeof import("jose").createRemoteJWKSet> | undefined;
  let usable: Promise<string[]> | undefined;

  return async (token, now) => {
    const jose = await import("jose");
    if (jwks !== undefined) keySet ??= jose.createRemoteJWKSet(new URL(jwks));
    else usable ??= usableAlgorithms(shared ?? key!, algorithms ?? ALGORITHMS);
    const checks = {
      algorithms: await usable ?? algorithms,
      issuer,
      audience,
      clockTolerance,
      currentDate: new Date(now()),
    };
    try {
      const { payload } = keySet
        ? await jose.jwtVerify(token, keySet, checks)
        : await jose.jwtVerify(token, shared ?? key!, checks);
      // The token may have expired while the key set was being fetched.
      return (payload.exp ?? Infinity) + clockTolerance > Math.floor(now() / 1000) ? payload : undefined;
    } catch (error) {
      if (error instanceof jose.errors.JOSEError && BAD_TOKEN.test(error.code)) return undefined;
      throw error;
    }
  };
}

/**
 * The algorithms with which a key gets as far as checking a signature. `jose` throws the same errors for a key that is
 * of no use as for a token that names the wrong algorithm, so this tries the key before any client's token.
 */
async function usableAlgorithms(key: Uint8Array | CryptoKey | JsonWebKey, candidates: string[]): Promise<string[]> {
  const { base64url, compactVerify, errors } = await import("jose");
  const usable: string[] = [];
  for (const alg of candidates) {
    const outcome = await compactVerify(`${base64url.encode(JSON.stringify({ alg }))}..`, key).catch((error) => error);
    if (outcome instanceof errors.JWSSignatureVerificationFailed) usable.push(alg);
  }
  if (usable.length > 0) return usable;
  if (key instanceof Uint8Array) {
    throw new InvalidOption("algorithms", "HS256, HS384 or HS512, for a secret", candidates);
  }
  throw new InvalidOption("key", `a public key that verifies one of ${candidates.join(", ")}`, SECRET);
}
