// A browser drops a cookie that breaks its rules without a word to the server, so the one who writes it is told here.

/** A cookie as it was written. */
interface Written {
  readonly name: string;
  readonly encoded: string;
  readonly path: string;
  readonly domain: string | undefined;
  readonly maxAge: unknown;
  readonly httpOnly: boolean;
  /** Whether its name or attributes demand `Secure`, and it was turned off. */
  readonly lacksSecure: boolean;
}

const MOST_BYTES = 4096;

/** Names may come from users, so the warnings are bounded. */
const MOST_WARNINGS = 100;
const warned = new Set<string>();

/** Warns of what is wrong with a cookie, once for each name and fault. */
export function warnOfCookie(cookie: Written): void {
  const { name, maxAge } = cookie;
  const fault = whyDropped(cookie);
  if (fault !== undefined) warnOnce(`${name} ${fault}`, `Browsers will drop the cookie "${name}": ${fault}`);
  if (typeof maxAge === "number" && looksLikeSeconds(maxAge)) {
    const advice = `For seconds, write maxAge: "${maxAge} seconds"`;
    warnOnce(`${name} maxAge`, `The cookie "${name}" has a maxAge of ${maxAge} milliseconds. ${advice}`);
  }
}

function whyDropped({ name, encoded, path, domain, httpOnly, lacksSecure }: Written): string | undefined {
  if (name.length + encoded.length > MOST_BYTES) return `its name and encoded value are over ${MOST_BYTES} bytes`;
  if (lacksSecure) return 'a prefix such as __Secure-, sameSite: "None" and partitioned all need secure: true';
  if (/^__Host-/i.test(name) && (domain !== undefined || path !== "/")) {
    return '__Host- needs the path "/" and no domain';
  }
  if (/^__(?:Host-)?Http-/i.test(name) && !httpOnly) return "its prefix needs httpOnly: true";
  if (/[:/*]/.test(domain ?? "")) return "its domain must be a bare host, with no scheme, port or wildcard";
  return undefined;
}

/** Whether a number is odd as milliseconds: under a second, or round as seconds alone, as 900, 3600 and 2592000 are. */
function looksLikeSeconds(maxAge: number): boolean {
  if (maxAge <= 0 || maxAge === Infinity) return false;
  if (maxAge < 1000) return true;
  if (maxAge < 10_000) return maxAge % 600 === 0 && maxAge % 1000 !== 0;
  return maxAge % 3600 === 0 && maxAge % 30_000 !== 0;
}

function warnOnce(key: string, message: string): void {
  if (warned.has(key) || warned.size >= MOST_WARNINGS) return;
  warned.add(key);
  // `Httpx.cookie` is a plain function, with no logger in reach.
  console.warn("%s", message);
}
