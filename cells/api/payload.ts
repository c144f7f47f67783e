import { Duration } from "../../loop/effect.ts";
import { describe, printable } from "../../loop/internal.ts";

/** What a payload can be made from, beside a single value. */
type Entries = Iterable<readonly [string, unknown]>;

/**
 * An immutable map of loose data, for events whose payloads have no declared type. Each typed getter gives `undefined`
 * for a missing key and for a value of another type.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { Payload } from "@tidewell/core/cells";
 *
 * const payload = Payload.from({ name: "Ada", visits: 3 }).apply({ visits: 4 });
 * assert.equal(payload.getInteger("visits"), 4);
 * assert.equal(payload.getString("visits"), undefined);
 * ```
 */
export class Payload {
  readonly #values: ReadonlyMap<string, unknown>;

  private constructor(entries: Entries) {
    this.#values = new Map(entries);
  }

  /** Copies a plain object or a `Map`. Any other value is kept under the key `default`, and `undefined` is empty. */
  static from(value?: unknown): Payload {
    return value instanceof Payload ? value : new Payload(entriesOf(value));
  }

  /** How many values it has. */
  get size(): number {
    return this.#values.size;
  }

  /** Its keys, in the order in which they were added. */
  keys(): string[] {
    return [...this.#values.keys()];
  }

  /** The value of a key, whatever its type. */
  get(key: string): unknown {
    return this.#values.get(key);
  }

  /** The value, if it is a boolean. */
  getBoolean(key: string): boolean | undefined {
    const value = this.get(key);
    return typeof value === "boolean" ? value : undefined;
  }

  /** The value, if it is a whole number. */
  getInteger(key: string): number | undefined {
    const value = this.getNumber(key);
    return Number.isInteger(value) ? value : undefined;
  }

  /** The value, if it is a number other than NaN. */
  getNumber(key: string): number | undefined {
    const value = this.get(key);
    return typeof value === "number" && !Number.isNaN(value) ? value : undefined;
  }

  /** The value, if it is a string. */
  getString(key: string): string | undefined {
    const value = this.get(key);
    return typeof value === "string" ? value : undefined;
  }

  /** A copy of the value, if it is a valid `Date`. */
  getDate(key: string): Date | undefined {
    const value = this.get(key);
    return value instanceof Date && !Number.isNaN(value.getTime()) ? new Date(value) : undefined;
  }

  /** The value, if it is one of Effect's durations. */
  getDuration(key: string): Duration.Duration | undefined {
    const value = this.get(key);
    return Duration.isDuration(value) ? value : undefined;
  }

  /** A copy with these values added or replaced. They are read as `from` reads them. */
  apply(values: unknown): Payload {
    return new Payload([...this.#values, ...entriesOf(values)]);
  }

  /** Its keys and values. */
  [Symbol.iterator](): Iterator<[string, unknown]> {
    return this.#values.entries();
  }

  /** Its values as a plain object. */
  toJSON(): Record<string, unknown> {
    return Object.fromEntries(this.#values);
  }

  /** Its values on one line. */
  toString(): string {
    return `{${[...this.#values].map(([key, value]) => `${printable(key)}: ${describe(value, 80)}`).join(", ")}}`;
  }

  static {
    Object.defineProperty(this.prototype, Symbol.for("nodejs.util.inspect.custom"), { value: this.prototype.toString });
  }
}

function entriesOf(value: unknown): Entries {
  if (value === undefined) return [];
  if (value instanceof Payload) return value;
  if (value instanceof Map) return Array.from(value, ([key, item]) => [String(key), item] as const);
  const isPlain = typeof value === "object" && value !== null &&
    [Object.prototype, null].includes(Object.getPrototypeOf(value));
  return isPlain ? Object.entries(value) : [["default", value]];
}
