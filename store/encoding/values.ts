import { Buffer } from "node:buffer";
import { describe } from "../../loop/internal.ts";
import { CannotEncode, TooLarge } from "./errors.ts";

/** Deeper values are refused, which is how a cycle is found too. */
const DEEPEST = 100;

/** The classes that hold bytes, by name. Each can be made from an `ArrayBuffer`. */
const BYTE_CLASSES = new Map<unknown, [prototype: object, from: (bytes: ArrayBuffer) => unknown]>([
  ["ArrayBuffer", [ArrayBuffer.prototype, (bytes) => bytes]],
  ["Buffer", [Buffer.prototype, (bytes) => Buffer.from(bytes)]],
]);
const INTEGERS = [Uint8Array, Uint8ClampedArray, Int8Array, Uint16Array, Int16Array, Uint32Array, Int32Array];
// Node has no `Float16Array` yet.
const FLOATS = [Float32Array, Float64Array, ...typeof Float16Array === "undefined" ? [] : [Float16Array]];
for (const View of [...INTEGERS, BigUint64Array, BigInt64Array, ...FLOATS, DataView]) {
  BYTE_CLASSES.set(View.name, [View.prototype, (bytes) => Reflect.construct(View, [bytes])]);
}
const BYTE_NAMES = new Map([...BYTE_CLASSES].map(([name, [prototype]]) => [prototype, String(name)]));

/** A class of a higher module whose instances are stored as their keys and values. */
export interface MapClass {
  /** Its tag in the stored text, which can never change. */
  readonly kind: string;
  /** Returns the keys and values of one of its instances, and `undefined` for any other object. */
  entriesOf(value: object): Iterable<readonly [string, unknown]> | undefined;
  from(entries: Map<string, unknown>): unknown;
}

/** Thrown inside the walk. Each level adds its step on the way out, so that a good value pays for no path. */
class Refusal {
  readonly steps: string[] = [];
  /** Without a problem, the value is too large. */
  constructor(readonly problem: string | undefined) {}
}

/** Writes JSON as it is, and what JSON would lose or change as `{"$": kind, "v": content}`. */
class Writer {
  #left: number;

  /** The objects that have been written whole, with their numbers. */
  #written: Map<object, number> | undefined;

  constructor(readonly limit: number, readonly classes: ReadonlyArray<MapClass>, readonly keepsIdentity: boolean) {
    this.#left = limit;
  }

  write(value: unknown, depth: number): string {
    if (typeof value !== "object" || value === null) return this.#spend(primitive(value));
    const number = this.#written?.get(value);
    if (number !== undefined) return this.#spend(tagged("same", `${number}`));
    const text = this.#object(value, depth);
    if (this.keepsIdentity && depth > 0) (this.#written ??= new Map()).set(value, this.#written.size);
    return text;
  }

  #object(value: object, depth: number): string {
    if (depth > DEEPEST) throw new Refusal(`circular, or nested more than ${DEEPEST} deep`);
    this.#spend("{}");
    // Each cast is to the class whose prototype the value has. A subclass would come back as its base, and is refused.
    switch (Object.getPrototypeOf(value)) {
      case Object.prototype:
        return Object.hasOwn(value, "$")
          ? tagged("object", this.#list(fieldsOf(value), depth))
          : this.#fields(value, depth);
      case null:
        return tagged("dictionary", this.#list(fieldsOf(value), depth));
      case Array.prototype:
        return this.#list(denseArray(value as unknown[]), depth);
      case Date.prototype:
        return tagged("date", JSON.stringify(value));
      case Map.prototype:
        return tagged("map", this.#list([...value as Map<unknown, unknown>], depth));
      case Set.prototype:
        return tagged("set", this.#list([...value as Set<unknown>], depth));
      default:
        return this.#instance(value, depth);
    }
  }

  #instance(value: object, depth: number): string {
    const name = BYTE_NAMES.get(Object.getPrototypeOf(value));
    if (name !== undefined) return this.#bytes(value as ArrayBufferView | ArrayBuffer, name); // That map has no others.
    for (const { kind, entriesOf } of this.classes) {
      const entries = entriesOf(value);
      if (entries !== undefined) return tagged(kind, this.#list([...entries], depth));
    }
    throw new Refusal(`an instance of ${value.constructor?.name || "a class"}`);
  }

  #bytes(value: ArrayBufferView | ArrayBuffer, name: string): string {
    const bytes = ArrayBuffer.isView(value)
      ? Buffer.from(value.buffer, value.byteOffset, value.byteLength)
      : Buffer.from(value);
    return tagged(
      "bytes",
      this.#spend(`"${bytes.toString("base64")}"${name === "Uint8Array" ? "" : `,"as":"${name}"`}`),
    );
  }

  #fields(value: object, depth: number): string {
    let text = "";
    for (const [key, item] of fieldsOf(value)) {
      text += `${text && ","}${this.#spend(JSON.stringify(key))}:${this.#step(key, item, depth)}`;
    }
    return `{${text}}`;
  }

  #list(items: ReadonlyArray<unknown>, depth: number): string {
    return `[${items.map((item, index) => this.#step(index, item, depth)).join(",")}]`;
  }

  #step(key: string | number, item: unknown, depth: number): string {
    try {
      return this.write(item, depth + 1);
    } catch (error) {
      if (error instanceof Refusal) error.steps.unshift(typeof key === "number" ? `[${key}]` : `.${key}`);
      throw error;
    }
  }

  /** Counts as it goes, so that a vast value is refused before it has been written out. */
  #spend(text: string): string {
    this.#left -= text.length;
    if (this.#left < 0) throw new Refusal(undefined);
    return text;
  }
}

function primitive(value: unknown): string {
  if (value === undefined) return '{"$":"undefined"}';
  if (typeof value === "bigint") return tagged("bigint", `"${value}"`);
  if (typeof value === "function" || typeof value === "symbol") throw new Refusal(`a ${typeof value}`);
  if (Object.is(value, -0)) return tagged("number", '"-0"');
  if (typeof value !== "number") return JSON.stringify(value);
  return Number.isFinite(value) ? `${value}` : tagged("number", `"${value}"`);
}

function tagged(kind: string, content: string): string {
  return `{"$":"${kind}","v":${content}}`;
}

function fieldsOf(value: object): Array<[string, unknown]> {
  if (Object.getOwnPropertySymbols(value).length > 0) throw new Refusal("an object with a symbol for a key");
  return Object.entries(value);
}

function denseArray(array: unknown[]): unknown[] {
  // Indices come before names, so a name in place of a hole shows in the last key.
  const keys = Object.keys(array);
  if (keys.length === array.length && (keys.at(-1) ?? "-1") === String(array.length - 1)) return array;
  throw new Refusal("an array with holes or named properties");
}

const TEXT_FORMS = new Map<unknown, [form: RegExp, read: (text: string) => unknown]>([
  ["number", [/^(NaN|-?Infinity|-0)$/, Number]],
  ["bigint", [/^-?\d+$/, BigInt]],
]);

/** Turns values into JSON text and back. It knows the built-in classes, and the ones that it is given. */
export class ValueCodec {
  /** With `keepsIdentity`, an object that stands in two places comes back as one object. */
  constructor(private readonly classes: ReadonlyArray<MapClass> = [], private readonly keepsIdentity = false) {}

  /**
   * Returns JSON text that `revive` turns back into an equal value.
   *
   * @throws `CannotEncode` with a path that starts at `what`, also if the text passes about `limit` characters.
   */
  encode(value: unknown, what: string, limit: number): string {
    try {
      return new Writer(limit, this.classes, this.keepsIdentity).write(value, 0);
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      const path = what + error.steps.slice(0, 8).join("").slice(0, 200);
      throw error.problem === undefined ? new TooLarge(path, limit) : new CannotEncode(path, error.problem);
    }
  }

  /**
   * Turns parsed JSON into the value that it stands for, in place.
   *
   * @throws `TypeError` if `encode` would not have written it.
   */
  revive(json: unknown): unknown {
    return typeof json === "object" ? this.#revive(json, []) : json;
  }

  /** `whole` has the objects that have been revived, in the order in which the writer has numbered them. */
  #revive(json: unknown, whole: unknown[]): unknown {
    if (typeof json !== "object" || json === null) return json;
    const fields = json as Record<string, unknown>; // An array's indices are keys too.
    const isTagged = Object.hasOwn(fields, "$");
    if (isTagged && fields.$ === "same" && typeof fields.v === "number" && fields.v in whole) return whole[fields.v];
    const value = isTagged ? this.#untag(fields, whole) : fields;
    // `JSON.parse` has made even `__proto__` an own property, so this assignment reaches no setter.
    for (const key of isTagged ? [] : Object.keys(fields)) {
      if (typeof fields[key] === "object") fields[key] = this.#revive(fields[key], whole);
    }
    if (typeof value === "object") whole.push(value);
    return value;
  }

  #untag({ $: kind, v: content, as = "Uint8Array" }: Record<string, unknown>, whole: unknown[]): unknown {
    if (kind === "undefined") return undefined;
    if (kind === "date" && content === null) return new Date(NaN);
    if (typeof content === "string") {
      if (kind === "date" && !Number.isNaN(Date.parse(content))) return new Date(content);
      if (kind === "bytes" && BYTE_CLASSES.has(as) && /^[A-Za-z0-9+/]*={0,2}$/.test(content)) {
        return BYTE_CLASSES.get(as)![1](new Uint8Array(Buffer.from(content, "base64")).buffer);
      }
      const [form, read] = TEXT_FORMS.get(kind) ?? [];
      if (form?.test(content)) return read!(content);
    } else if (Array.isArray(content)) {
      const items = content.map((item) => this.#revive(item, whole));
      if (kind === "set") return new Set(items);
      if (items.every((item): item is [string, unknown] => Array.isArray(item) && item.length === 2)) {
        if (kind === "map") return new Map(items);
        if (kind === "object") return Object.fromEntries(items);
        if (kind === "dictionary") return Object.setPrototypeOf(Object.fromEntries(items), null);
        const known = this.classes.find((it) => it.kind === kind);
        if (known) return known.from(new Map(items));
      }
    }
    throw new TypeError(
      `There is no value of the kind ${describe(kind, 40)} with the content ${describe(content, 40)}`,
    );
  }
}
