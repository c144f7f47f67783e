const HOST = /^(?:[\w-]+(?:\.[\w-]+)*\.?|\[[\da-f:.]+\])(?::\d*)?$/i;
const ORIGIN = /^[a-z][a-z\d+.-]*:\/\/([^/?#]*)/i;
const UNRESERVED = /[\w.~-]/;
const SLASH = 47;
const DOT = 46;
const QUESTION = 63;

/** The characters that mean the same to every reader of a path, by their code. */
const PLAIN = Uint8Array.from({ length: 128 }, (_, code) => +/[\w.~!$&'()*+,;=:@-]/.test(String.fromCharCode(code)));

/** What a request asks for, in the one form that routers, middleware and mounted handlers all see. */
export class Target {
  #labels: string[] | undefined;

  constructor(
    /** The request's URL, with its path in canonical form. */
    readonly url: string,
    readonly pathStart: number,
    readonly pathEnd: number,
    /** The parts of the path, decoded once. None is empty. */
    readonly segments: ReadonlyArray<string>,
  ) {}

  get path(): string {
    return this.url.slice(this.pathStart, this.pathEnd) || "/";
  }

  /** Whether a slash follows the last segment. */
  get slash(): boolean {
    return this.segments.length > 0 && this.url.charCodeAt(this.pathEnd - 1) === SLASH;
  }

  /** The host's labels from the right, in lower case, without the port or a final dot. */
  get labels(): ReadonlyArray<string> {
    return this.#labels ??= hostLabels(this.url.slice(this.url.indexOf("//") + 2, this.pathStart));
  }
}

/** The labels of a host from the right, in lower case, without the port or a final dot. */
export function hostLabels(host: string): string[] {
  const name = host.toLowerCase().replace(/\.?(?::\d*)?$/, "");
  return name === "" ? [] : name.startsWith("[") ? [name] : name.split(".").reverse();
}

/** Reads the targets of requests. It remembers the last good origin, since nearly every request has the same one. */
export class TargetReader {
  #origin = "";
  #host: string | null | undefined;

  /**
   * Returns the target, or the reason why the request has none. Deno pastes the `Host` header into the URL unchecked,
   * where one with a slash would shift the path, so `host` is that header as the client sent it.
   */
  read(url: string, host: string | null): Target | string {
    const known = this.#origin;
    // `startsWith` goes a character at a time, and measures slower than comparing a slice.
    if (host !== this.#host || url.charCodeAt(known.length) !== SLASH || url.slice(0, known.length) !== known) {
      const origin = ORIGIN.exec(url);
      if (!origin || !isHost(origin[1]) || (host && !isHost(host))) return "The Host header is not a host";
      this.#origin = origin[0];
      this.#host = host;
    }
    const start = this.#origin.length;
    return plainTarget(url, start) ?? tidiedTarget(url, start) ?? "The path has a malformed percent escape";
  }
}

function isHost(text: string): boolean {
  return text.length <= 260 && HOST.test(text) && URL.canParse(`http://${text}`);
}

/** Splits a path that needs no tidying, in one pass and without `new URL`. Any other gives nothing. */
function plainTarget(url: string, start: number): Target | undefined {
  const segments: string[] = [];
  if (url.charCodeAt(start) !== SLASH) return undefined;
  let from = start + 1;
  let at = from;
  for (; at < url.length; at++) {
    const code = url.charCodeAt(at);
    if (code === QUESTION) break;
    if (code === SLASH) {
      if (at === from) return undefined;
      segments.push(url.slice(from, at));
      from = at + 1;
    } else if (code > 127 || PLAIN[code] === 0 || (code === DOT && at === from)) return undefined;
  }
  if (at > from) segments.push(url.slice(from, at));
  return new Target(url, start, at, segments);
}

/** Resolves dot segments, merges slashes and decodes needless escapes, so that `/%61dmin` is `/admin` to everyone. */
function tidiedTarget(url: string, start: number): Target | undefined {
  const { pathname, search } = new URL(url);
  let segments: string[];
  try {
    segments = pathname.split("/").filter((part) => part !== "").map(decodeURIComponent);
  } catch {
    return undefined;
  }
  const path = pathname.replace(/\/{2,}/g, "/").replace(/%[\da-f]{2}/gi, (escape) => {
    const character = String.fromCharCode(parseInt(escape.slice(1), 16));
    return UNRESERVED.test(character) ? character : escape;
  });
  const query = url.startsWith(`${path}?`, start) ? url.slice(start + path.length) : search;
  return new Target(url.slice(0, start) + path + query, start, start + path.length, segments);
}
