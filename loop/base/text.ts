/** Characters that would start a new log line, drive a terminal or turn the writing direction. */
const CONTROLS = /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu;

/** Escapes control characters, so that a user's text stays one harmless line in a log or a message. */
export function printable(text: string): string {
  return text.replace(CONTROLS, (character) => {
    return character === "\n" ? "\\n" : `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
  });
}

/** One short line for any value, thrown or given. It never throws, whatever the value's getters do. */
export function describe(value: unknown, limit = 500): string {
  const text = render(value);
  return printable(text.length > limit ? `${text.slice(0, limit)}…` : text);
}

/** Like `describe`, for a value that may be a connection's address or options. It hides what looks like a password. */
export function describeSetting(value: unknown, limit: number): string {
  const text = withoutSecrets(describe(value, 2000));
  return text.length > limit ? `${text.slice(0, limit)}…` : text;
}

/** Hides what looks like a password. */
export function withoutSecrets(text: string): string {
  return text
    .replace(/(:\/\/[^\s:/"]*:)[^\s"]*@/g, "$1***@")
    .replace(/((?:pass|password|secret|token)(?:":"|=))(?:\\.|[^"\\])*/gi, "$1***");
}

function render(value: unknown): string {
  try {
    if (value instanceof Error) {
      if (value.message) return `${value.name}: ${value.message}`;
      // A tagged error often has fields in place of a message.
      const fields = Object.entries(value).filter(([key]) => !["_tag", "name", "message"].includes(key));
      return fields.length > 0 ? `${value.name}: ${render(Object.fromEntries(fields))}` : value.name;
    }
    if (typeof value === "function") return "a function";
    if (value instanceof Promise) return "a Promise";
    if (typeof value === "string" || (typeof value === "object" && value !== null)) {
      return `${JSON.stringify(value, plainly)}`;
    }
    return String(value);
  } catch {
    return "a value that cannot be printed";
  }
}

/** Shows what JSON would refuse, or print as `{}`. */
export function plainly(_key: string, value: unknown): unknown {
  if (typeof value === "bigint" || value instanceof Error) return String(value);
  return value instanceof Map || value instanceof Set ? [...value] : value;
}

/** An error or one of its causes, as text. */
export interface ErrorLink {
  readonly message: string;
  /** The frames of its stack, innermost first. */
  readonly stack: ReadonlyArray<string>;
}

const MOST_LINKS = 8;
const MOST_FRAMES = 12;

/** An error, and then its causes and the members of an `AggregateError`. It never throws, and it ends on a cycle. */
export function errorChain(error: unknown): ErrorLink[] {
  const links: ErrorLink[] = [];
  const errors = new Set([error]);
  for (const link of errors) {
    if (links.length === MOST_LINKS) break;
    links.push({ message: describe(link), stack: stackFrames(link).slice(0, MOST_FRAMES) });
    for (const cause of causesOf(link)) errors.add(cause);
  }
  return links;
}

/** The frames of an error's stack, each one printable line. */
export function stackFrames(error: unknown): string[] {
  try {
    if (!(error instanceof Error)) return [];
    const lines = `${error.stack}`.replace(error.message, "").split("\n");
    return lines.filter((line) => /^\s+at /.test(line)).map((line) => printable(line.trim().slice(0, 500)));
  } catch {
    return [];
  }
}

function causesOf(error: unknown): unknown[] {
  try {
    if (!(error instanceof Error)) return [];
    const members = error instanceof AggregateError ? error.errors.slice(0, MOST_LINKS) : [];
    return error.cause === undefined ? members : [error.cause, ...members];
  } catch {
    return [];
  }
}
