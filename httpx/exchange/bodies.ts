import { countOption, groupBy, knownOptions, schemaOption } from "../../loop/internal.ts";
import { decodeBody } from "../http/charset.ts";
import { HttpError } from "../http/errors.ts";
import { parseForm } from "../http/forms.ts";
import { parseParameterized } from "../http/parameters.ts";
import { mediaType } from "../http/headers.ts";
import { type BodyLimit, readBody } from "./limited_request.ts";
import { jsonRefusal, tooLarge } from "../http/reading.ts";
import { check, checkFields, type StandardSchema } from "../http/schema.ts";

/** The options of one reading of a body. */
export interface BodyOptions {
  /** The most bytes to read, in place of the `bodyLimit` of the server or the route. */
  readonly limit?: number;
}

/** Reads the body as `Plain`, or checks it with a schema and gives the schema's output. */
export interface BodyReader<Plain> {
  (options?: BodyOptions): Promise<Plain>;
  <A>(schema: StandardSchema<A>, options?: BodyOptions): Promise<A>;
}

type Bytes = Uint8Array<ArrayBuffer>;

interface Kinds {
  any: unknown;
  json: unknown;
  form: FormData;
  text: string;
}

const EXPECTED = {
  any: "JSON, text or a form",
  json: "application/json",
  form: "application/x-www-form-urlencoded or multipart/form-data",
};

/** The body of a request. It is read once, so middleware and the handler can both ask for it. */
export class Body {
  #bytes: Promise<Bytes> | undefined;

  constructor(readonly request: Request, readonly bodyLimit: BodyLimit) {}

  async bytes(options: BodyOptions = {}): Promise<Bytes> {
    knownOptions(options, ["limit"]);
    const limit = countOption("limit", options.limit, this.bodyLimit.limit, 0);
    const headers = this.request.headers;
    if (!/^(?:identity)?$/i.test(headers.get("content-encoding") ?? "")) {
      throw new HttpError(415, "The body must not be compressed", { headers: { "accept-encoding": "identity" } });
    }
    const length = Number(headers.get("content-length") ?? NaN);
    if (length > limit) throw tooLarge(limit);
    this.#bytes ??= readBody(this.request, limit);
    const bytes = await this.#bytes;
    if (bytes.length > limit) throw tooLarge(limit);
    return bytes;
  }

  reader<Kind extends keyof Kinds>(kind: Kind): BodyReader<Kinds[Kind]> {
    const read = async (first?: object, second?: BodyOptions): Promise<unknown> => {
      // An Effect Schema that was not converted must be refused, and not be taken for the options.
      const isMeantAsSchema = first !== undefined &&
        (typeof first === "function" || "~standard" in first || "ast" in first);
      const schema = isMeantAsSchema ? schemaOption("schema", first) : undefined;
      const value = await this.#read(kind, schema ? second : first);
      if (!(value instanceof FormData)) return schema ? check(schema, value, 422, "body") : value;
      if (schema) return checkFields(schema, fieldsOf(value), 422, "body");
      return kind === "any" ? fieldsOf(value) : value;
    };
    return read as BodyReader<Kinds[Kind]>; // The overloads are the two cases of `schema`.
  }

  async #read(wanted: keyof Kinds, options: BodyOptions | undefined): Promise<unknown> {
    const contentType = this.request.headers.get("content-type") ?? "";
    const kind = wanted === "text" ? wanted : kindOf(mediaType(contentType));
    if (wanted !== "text" && (kind === undefined || (wanted !== "any" && wanted !== kind))) {
      const absent = contentType === "" && this.request.body === null;
      throw absent
        ? new HttpError(400, "The body is empty")
        : new HttpError(415, `The body must be ${EXPECTED[wanted]}`);
    }
    const bytes = await this.bytes(options);
    if (kind === "form") return parseForm(bytes, contentType);
    const text = await decodeBody(bytes, parseParameterized(contentType).parameters.get("charset"));
    return kind === "json" ? parseJson(text) : text;
  }
}

/** A form or a query as an object, in which a repeated name holds a list. */
export function fieldsOf<Value>(pairs: Iterable<[string, Value]>): Record<string, Value | Value[]> {
  const fields = [...groupBy(pairs, ([name]) => name)].map(([name, group]) => {
    return [name, group.length === 1 ? group[0][1] : group.map(([, value]) => value)] as const;
  });
  // `fromEntries` makes `__proto__` a field like any other.
  return Object.fromEntries(fields);
}

function kindOf(type: string): keyof Kinds | undefined {
  if (type === "application/json" || /^application\/[^/]+\+json$/.test(type)) return "json";
  if (type === "application/x-www-form-urlencoded" || type === "multipart/form-data") return "form";
  return type.startsWith("text/") ? "text" : undefined;
}

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch (cause) {
    throw jsonRefusal(text, cause);
  }
}
