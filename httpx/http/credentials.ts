import { InvalidOption } from "../../loop/mod.ts";
import { bytesOf, strictDecoder } from "./charset.ts";
import { problem } from "./problem.ts";

/** What `Authorization: Basic` carries. */
export interface BasicCredentials {
  /** The part before the first colon. */
  readonly username: string;
  /** The rest, which may hold colons. */
  readonly password: string;
}

/** Reads basic credentials as UTF-8. Malformed ones count as none. */
export function basicCredentials(authorization: string | null): BasicCredentials | undefined {
  const encoded = /^basic +([a-z\d+/]+={0,2})$/i.exec(authorization ?? "")?.[1];
  if (encoded === undefined) return undefined;
  try {
    const text = strictDecoder("utf-8", "credentials")(bytesOf(atob(encoded)));
    const colon = text.indexOf(":");
    return colon < 0 ? undefined : { username: text.slice(0, colon), password: text.slice(colon + 1) };
  } catch {
    return undefined;
  }
}

/** Reads a bearer token. */
export function bearerToken(authorization: string | null): string | undefined {
  return /^bearer +(\S+)$/i.exec(authorization ?? "")?.[1];
}

/** Makes the function that answers 401 for a scheme, with a further parameter of the challenge if it is given one. */
export function challenge(scheme: string, realm = "Restricted"): (parameter?: string) => Response {
  if (typeof realm !== "string") throw new InvalidOption("realm", "a string", realm);
  const start = `${scheme} realm="${realm.replace(/["\\]/g, "\\$&")}"`;
  return (parameter) => {
    return problem(401, undefined, { headers: { "www-authenticate": parameter ? `${start}, ${parameter}` : start } });
  };
}
