import { readCommonLine } from "./common_line.ts";
import { foreignFormat } from "./formats.ts";
import { readJsonLine } from "./json_line.ts";

/** One request, as a line of the log tells it. */
export interface Entry {
  /** The log that it is from. */
  readonly source: string;
  readonly client: string;
  /** Milliseconds since 1970. */
  readonly time: number;
  /** Undefined, like `path`, where the client sent no request line that makes sense. */
  readonly method: string | undefined;
  /** Without the query. */
  readonly path: string | undefined;
  readonly status: number;
  readonly bytes: number;
  readonly agent: string | undefined;
}

export const EXPECTED_FORMAT = "the Common or Combined Log Format of Apache and nginx, such as\n" +
  '  192.0.2.1 - - [10/Oct/2025:13:55:36 +0000] "GET /index.html HTTP/1.1" 200 2326\n' +
  "or the JSON lines of Caddy or nginx";

/** A longer path or user agent is cut to this many characters and `…`, so that a full table has a known size. */
export const MAX_TEXT = 1024;

/** Whether a time comes from a clock that has run wild. One such line would make all that follow seem old. */
export const isFarAhead = (time: number, now: number): boolean => time > now + 86_400_000;

const REQUEST = /^([A-Za-z_-]{1,24}) +([^?]+?)(?:\?| HTTP\/[\d.]+$|$)/s;

/** What tools put before each line: the file's name (`grep`), the service (`docker compose logs`), a time (`docker logs -t`). */
const PREFIX =
  /^(?:[^\s:{]*[./_]log(?:[.-][\w.-]+)?:(?!\d+ )|[\w.-]+ +\| )?(?:\d{4}-\d\d-\d\dT[\d:.]+Z (?=\{|\S+ - ))?/;

/** Reads a line in any format that logwatch knows, or returns the reason why it cannot. */
export function parseEntry(line: string, source = ""): Entry | string {
  const own = line.slice(PREFIX.exec(line.slice(0, 300))![0].length); // Every line matches.
  const fields = own.startsWith("{") ? readJsonLine(own) : readCommonLine(own);
  if (typeof fields === "string") {
    const format = foreignFormat(line) ?? foreignFormat(own);
    return format ? `it looks like ${format}, which logwatch cannot read` : fields;
  }
  const { client, time, request, status, bytes, agent } = fields;
  const asked = REQUEST.exec(request);
  return {
    source,
    client: detached(client),
    time,
    method: asked ? detached(asked[1]) : undefined,
    path: asked ? shortened(asked[2]) : undefined,
    status,
    bytes,
    agent: agent && agent !== "-" ? shortened(agent) : undefined,
  };
}

function shortened(text: string): string {
  return detached(text.length > MAX_TEXT ? `${text.slice(0, MAX_TEXT)}…` : text);
}

/** A copy. V8 would otherwise keep a whole chunk of the file alive for each piece of it in a table. */
function detached(text: string): string {
  return (" " + text).slice(1);
}
