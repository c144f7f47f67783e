import { Duration } from "../../loop/effect.ts";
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
  {
    is: (value) => value instanceof DOMException,
    write: (error: DOMException) => [error.message, error.name, error.stack],
    read: (message, name, value) => Object.defineProperty(new DOMException(message, name), "stack", { value }),
  },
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
      if (isDense(value)) {
        for (let index = 0; index < value.length; index++) list.push(this.copy(value[index], depth + 1));
        return list;
      }
      list.length = value.length;
      return this.copyFields(value, list, depth);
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
    return this.copyFields(value, this.note(value, {}), depth);
  }

  protected copyFields(value: object, copy: object, depth: number): object {
    const fields = copy as Record<string, unknown>; // Any object can be given fields.
    for (const key of Object.keys(value)) {
      const item = this.copy(Reflect.get(value, key), depth + 1);
      if (key === "__proto__") setField(copy, key, item);
      else fields[key] = item;
    }
    return copy;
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
    const index = CLASSES.findIndex(({ is }) => is(value));
    if (index >= 0) return this.#mark(CLASSES[index].write(value).map((part) => this.copy(part, depth)), index);
    if (value instanceof Error) return this.#mark(this.#error(value, depth), "error");
    if (ArrayBuffer.isView(value)) return this.#view(value, depth);
    const kind = kindOf(value);
    const clone = cloneOrUndefined(value);
    if (clone !== undefined && kindOf(clone) === kind) return clone;
    // A class of the runtime, such as `Headers`, would arrive empty. Any other has only chosen its own `toStringTag`.
    if (clone === undefined || kind in globalThis) throw `it holds a ${kind} that cannot be cloned`;
    return isPlain(clone) ? this.copyFields(value, this.note(value, {}), depth - 1) : clone;
  }

  /** Views of one buffer stay views of one buffer. Cloned one by one, each would bring a whole copy of it. */
  #view(view: ArrayBufferView, depth: number): ArrayBufferView {
    const buffer = this.copy(view.buffer, depth) as ArrayBuffer; // The copy of a buffer is a buffer.
    if (view instanceof DataView) return new DataView(buffer, view.byteOffset, view.byteLength);
    // This is the built-in class even for a subclass, such as `Buffer`.
    const Class: Uint8ArrayConstructor = Reflect.get(
      globalThis,
      Reflect.get(Uint8Array.prototype, Symbol.toStringTag, view),
    );
    return new Class(buffer, view.byteOffset, view.byteLength / Class.BYTES_PER_ELEMENT);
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
    this.marks ??= new Map();
    this.marks.set(copy, mark);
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

function isCollection(value: object): boolean {
  return Array.isArray(value) || value instanceof Map || value instanceof Set || kindOf(value) === "Object";
}

/** Whether an array has neither holes nor named fields. It lists no keys, which takes far longer than the copy. */
function isDense(list: unknown[]): boolean {
  if (Object.values(list).length !== list.length) return false;
  return !list.includes(undefined) || list.findIndex((_item, index) => !(index in list)) < 0;
}

function cloneOrUndefined(value: object): object | undefined {
  try {
    return structuredClone(value);
  } catch {
    return undefined;
  }
}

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
