/** A header value such as `text/html; charset="utf-8"`, taken apart by the rules of RFC 9110. */
export interface Parameterized {
  /** What stands before the first semicolon, in lower case. */
  readonly value: string;
  /** By name in lower case, without their quotes. Of two with one name the first counts. */
  readonly parameters: ReadonlyMap<string, string>;
}

/** Removes spaces and tabs from both ends. `trim` would also take the byte 0xA0, which is part of `à` in UTF-8. */
export function trimBlanks(text: string): string {
  let from = 0;
  let to = text.length;
  while (from < to && (text[from] === " " || text[from] === "\t")) from++;
  while (to > from && (text[to - 1] === " " || text[to - 1] === "\t")) to--;
  return text.slice(from, to);
}

/** Splits text at each separator that is outside quotes. */
export function splitOutsideQuotes(text: string, separator: string): string[] {
  const parts: string[] = [];
  let from = 0;
  let quoted = false;
  for (let at = 0; at < text.length; at++) {
    if (quoted && text[at] === "\\") at++;
    else if (text[at] === '"') quoted = !quoted;
    else if (text[at] === separator && !quoted) {
      parts.push(trimBlanks(text.slice(from, at)));
      from = at + 1;
    }
  }
  parts.push(trimBlanks(text.slice(from)));
  return parts;
}

/** Reads a value with its parameters. */
export function parseParameterized(text: string): Parameterized {
  const [value, ...pairs] = splitOutsideQuotes(text, ";");
  const parameters = new Map<string, string>();
  for (const pair of pairs) {
    const at = pair.indexOf("=");
    const name = trimBlanks(pair.slice(0, Math.max(at, 0))).toLowerCase();
    if (name === "" || parameters.has(name)) continue;
    const given = trimBlanks(pair.slice(at + 1));
    const isQuoted = given.length > 1 && given.startsWith('"') && given.endsWith('"');
    parameters.set(name, isQuoted ? given.slice(1, -1).replace(/\\(.)/gs, "$1") : given);
  }
  return { value: value.toLowerCase(), parameters };
}

/** One member of a header such as `Accept`. Its `parameters` lack `q`. */
export interface Weighted extends Parameterized {
  /** From 0, which refuses it, to 1. */
  readonly weight: number;
}

/** Reads a list whose members have weights. Empty members are left out, and a weight that is no number counts as 1. */
export function parseWeighted(header: string): Weighted[] {
  return splitOutsideQuotes(header, ",").filter((member) => member !== "").map((member) => {
    const { value, parameters } = parseParameterized(member);
    const weight = parseFloat(parameters.get("q") ?? "");
    return {
      value,
      parameters: new Map([...parameters].filter(([name]) => name !== "q")),
      weight: Number.isNaN(weight) ? 1 : Math.min(1, Math.max(0, weight)),
    };
  });
}
