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

function render(value: unknown): string {
  try {
    if (value instanceof Error) {
      if (value.message) return `${value.name}: ${value.message}`;
      // A tagged error often has fields in place of a message.
      const fields = Object.entries(value).filter(([key]) => !["_tag", "name", "message"].includes(key));
      return fields.length > 0 ? `${value.name}: ${render(Object.fromEntries(fields))}` : value.name;
    }
    if (typeof value === "function") return "a function";
    if (typeof value === "string" || (typeof value === "object" && value !== null)) {
      return `${JSON.stringify(value, plainly)}`;
    }
    return String(value);
  } catch {
    return "a value that cannot be printed";
  }
}

/** Shows what JSON would refuse, or print as `{}`. */
function plainly(_key: string, value: unknown): unknown {
  if (typeof value === "bigint") return String(value);
  return value instanceof Map || value instanceof Set ? [...value] : value;
}
