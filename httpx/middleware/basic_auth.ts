import { InvalidOption, type Work } from "../../loop/mod.ts";
import { functionOption, knownOptions, SECRET } from "../../loop/internal.ts";
import type { HandlerContext, HttpMiddleware } from "../context.ts";
import { type BasicCredentials, challenge } from "../http/credentials.ts";
import { sha256 } from "../http/digest.ts";
import { exchangeOf } from "../handler/request_context.ts";

/** The options of `Httpx.basicAuth`. Give `users` or `verify`. */
export interface BasicAuthOptions {
  /** Passwords by user name. They are compared in constant time. */
  readonly users?: Readonly<Record<string, string>>;
  /** Says whether credentials are right. Only `true` lets the request in. */
  readonly verify?: (credentials: BasicCredentials, context: HandlerContext) => Work<boolean, unknown>;
  /** The name that a browser shows. The default is `Restricted`. */
  readonly realm?: string;
}

/**
 * Answers 401 unless the request has the right user name and password. The name goes to `context.locals.user`.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Httpx } from "@tidewell/core/httpx";
 *
 * const app = Httpx.handler(() => new Response(), { middleware: [Httpx.basicAuth({ users: { anne: "secret" } })] });
 * const headers = { authorization: `Basic ${btoa("anne:secret")}` };
 * assert.equal((await app(new Request("http://localhost/", { headers }))).status, 200);
 * assert.equal((await app(new Request("http://localhost/"))).status, 401);
 * ```
 */
export function basicAuth(options: BasicAuthOptions): HttpMiddleware {
  knownOptions(options, ["users", "verify", "realm"]);
  const { users, realm } = options;
  if ((users === undefined) === (options.verify === undefined)) {
    throw new InvalidOption("verify", "given if users is left out, and only then", options.verify);
  }
  const verify = users === undefined ? functionOption("verify", options.verify!) : among(users);
  const refusal = challenge("Basic", realm);
  return async (_request, context, next) => {
    const credentials = context.basic;
    const right = credentials && await exchangeOf(context).settle(verify(credentials, context));
    if (right !== true) return refusal('charset="UTF-8"');
    context.locals.user = credentials!.username;
    return await next();
  };
}

/** Compares digests with those of every user, so that the time tells nothing of a password, its length or a name. */
function among(users: Readonly<Record<string, string>>): (credentials: BasicCredentials) => Promise<boolean> {
  if (typeof users !== "object" || users === null) throw new InvalidOption("users", "an object", typeof users);
  const pairs = Object.entries(users).map(([username, password]) => {
    if (typeof password === "string" && password !== "" && !username.includes(":")) return { username, password };
    // An unset environment variable must not become the password "undefined". The value stays out of the message.
    throw new InvalidOption(
      `users.${username}`,
      "a password, for a name with no colon",
      password ? SECRET : password,
    );
  });
  let known: Promise<Uint8Array[]> | undefined;
  return async (credentials) => {
    const given = await digestOf(credentials);
    let matches = 0;
    known ??= Promise.all(pairs.map(digestOf));
    for (const digest of await known) {
      matches += +(digest.reduce((difference, byte, index) => difference | (byte ^ given[index]), 0) === 0);
    }
    return matches > 0;
  };
}

function digestOf({ username, password }: BasicCredentials): Promise<Uint8Array> {
  return sha256(`${username}:${password}`);
}
