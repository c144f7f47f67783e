import * as Duration from "effect/Duration";
import { describe } from "../../loop/internal.ts";
import { isScene } from "../../scene/internal.ts";
import { Envelope } from "../internal.ts";
import { Payload } from "../mod.ts";
import { blankError, errorKeys, type ErrorRecord, setField } from "./error_record.ts";
import { NotCloneable } from "./errors.ts";

/**
 * A value made ready to cross. `postMessage` fails as a whole, at either end, and turns some objects into `{}` without
 * a word, so each value is copied and checked on its own before it joins a batch.
 */
export type Packed = string | number | bigint | boolean | null | undefined | readonly [copy: unknown, marks?: Marks];

/** The objects in a copy that stand for something else: an error, or the class at this index of `CLASSES`. */
type Marks = Map<object, number | "error">;

/** V8 writes values that are nested more deeply than it can read. */
const MAX_DEPTH = 500;

interface Class<T> {
  is(value: object): boolean;
  write(value: T): unknown[];
  read(...parts: never[]): T;
}

/** Classes that keep their state where the structured clone does not look. */
const CLASSES: ReadonlyArray<Class<unknown>> = [
  { is: (value) => value instanceof Payload, write: (it: Payload) => [new Map(it)], read: (map) => Payload.from(map) },
  { is: (value) => value instanceof URL, write: (url: URL) => [url.href], read: (href) => new URL(href) },
  {
    is: (value) => value instanceof Envelope && value.scene === undefined,
    write: (event: Envelope) => [event.topic, event.payload],
    read: (topic, payload) => new Envelope(topic, payload),
  },
  {
    is: Duration.isDuration,
    write: (it: Duration.Duration) => [it.value._tag === "Nanos" ? it.value.nanos : Duration.toMillis(it)],
    read: (amount) => Duration.fromInputUnsafe(amount),
  },
];

/** A deep copy that keeps cycles and shared parts. What it does not take apart itself, it leaves to `other`. */
abstract class Copier {
  readonly copies: Map<object, unknown> = new Map();

  protected abstract other(value: object, depth: number): unknown;
  protected abstract isData(value: object): boolean;

  copy(value: unknown, depth: number): unknown {
    if (typeof value === "function" || typeof value === "symbol") throw `it holds a ${typeof value}`;
    if (typeof value !== "object" || value === null) return value;
    const known = this.copies.get(value);
    if (known !== undefined) return known;
    if (!this.isData(value)) return this.note(value, this.other(value, depth + 1));
    if (Array.isArray(value)) {
      const list = this.note(value, [] as unknown[]);
      for (let index = 0; index < value.length; index++) list.push(this.copy(value[index], depth + 1));
      return list;
    }
    if (value instanceof Map) {
      const map = this.note(value, new Map());
      for (const [key, item] of value) map.set(this.copy(key, depth + 1), this.copy(item, depth + 1));
      return map;
    }
    if (value instanceof Set) {
      const set = this.note(value, new Set());
      for (const item of value) set.add(this.copy(item, depth + 1));
      return set;
    }
    const record = this.note(value, {} as Record<string, unknown>);
    for (const key of Object.keys(value)) {
      const item = this.copy(Reflect.get(value, key), depth + 1);
      if (key === "__proto__") setField(record, key, item);
      else record[key] = item;
    }
    return record;
  }

  protected note<T>(value: object, copy: T): T {
    this.copies.set(value, copy);
    return copy;
  }
}

class Packer extends Copier {
  marks: Marks | undefined;

  override copy(value: unknown, depth: number): unknown {
    if (depth > MAX_DEPTH) throw `it is nested more than ${MAX_DEPTH} deep`;
    return super.copy(value, depth);
  }

  protected isData(value: object): boolean {
    if (isPlain(value)) return true;
    if (isScene(value) || (value instanceof Envelope && value.scene)) throw "it holds a scene";
    return !(value instanceof Error) && !CLASSES.some(({ is }) => is(value)) && isCollection(value);
  }

  protected other(value: object, depth: number): unknown {
    if (value instanceof Error) return this.#mark(this.#error(value, depth), "error");
    const index = CLASSES.findIndex(({ is }) => is(value));
    if (index >= 0) return this.#mark(CLASSES[index].write(value).map((part) => this.copy(part, depth)), index);
    try {
      const clone = structuredClone(value);
      if (kindOf(clone) === kindOf(value)) return clone;
    } catch {
      // It is refused below, in the same words as what the clone would have emptied.
    }
    throw `it holds a ${kindOf(value)} that cannot be cloned`;
  }

  #error(error: Error, depth: number): ErrorRecord {
    const record = this.note(error, {});
    for (const key of errorKeys(error)) {
      const before = this.copies.size;
      try {
        setField(record, key, this.copy(Reflect.get(error, key), depth));
      } catch {
        // An error is worth more than one of its fields. The half-made copies must not be found again.
        for (const part of [...this.copies.keys()].slice(before)) this.copies.delete(part);
      }
    }
    return record;
  }

  #mark(copy: object, mark: number | "error"): object {
    (this.marks ??= new Map()).set(copy, mark);
    return copy;
  }
}

class Unpacker extends Copier {
  constructor(readonly marks: Marks) {
    super();
  }

  protected isData(value: object): boolean {
    return !this.marks.has(value) && isCollection(value);
  }

  protected other(value: object): unknown {
    const mark = this.marks.get(value);
    if (mark === undefined) return value;
    // A marked object is what `Packer` wrote for that mark.
    if (mark !== "error") return CLASSES[mark].read(...(value as unknown[]).map((it) => this.copy(it, 0) as never));
    const error = this.note(value, blankError(value as ErrorRecord));
    for (const [key, field] of Object.entries(value)) setField(error, key, this.copy(field, 0));
    return error;
  }
}

const kindOf = (value: object): string => Object.prototype.toString.call(value).slice(8, -1);

const isPlain = (value: object): boolean => Array.isArray(value) || Object.getPrototypeOf(value) === Object.prototype;

const isCollection = (value: object): boolean => ["Object", "Array", "Map", "Set"].includes(kindOf(value));

/** Packs the payload or the answer of an event. It throws `NotCloneable`. */
export function pack(value: unknown, topic: string, part: "payload" | "answer" = "payload"): Packed {
  if (typeof value === "number" || typeof value === "string" || value === undefined) return value;
  try {
    const packer = new Packer();
    const copy = packer.copy(value, 0);
    return packer.marks ? [copy, packer.marks] : [copy];
  } catch (why) {
    throw new NotCloneable(topic, part, typeof why === "string" ? why : describe(why));
  }
}

/** Packs an event's payload. It throws `NotCloneable`, also for an event with a scene. */
export function packPayload({ topic, payload, scene }: Pick<Envelope, "topic" | "payload" | "scene">): Packed {
  if (scene !== undefined) throw new NotCloneable(topic, "scene", "a scene lives on one thread");
  return pack(payload, topic);
}

/** Packs a value that must arrive in some form, such as a failure. What cannot cross is put into words. */
export function packAnyhow(value: unknown): Packed {
  try {
    return pack(value, "");
  } catch {
    return describe(value);
  }
}

/** The value that was packed on the other thread. */
export function unpack(packed: Packed): unknown {
  if (typeof packed !== "object" || packed === null) return packed;
  const [copy, marks] = packed;
  return marks === undefined ? copy : new Unpacker(marks).copy(copy, 0);
}
