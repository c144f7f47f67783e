import { InvalidOption } from "../../loop/mod.ts";
import * as cellErrors from "../api/errors.ts";
import * as workerErrors from "./errors.ts";

/** An error as plain data. The structured clone would keep only its message and its stack. */
export type ErrorRecord = Record<string, unknown>;

/** What an error has without listing it. Any of these may come from its prototype. */
const UNLISTED = ["name", "message", "stack", "cause", "errors"];

/** The classes that both threads are sure to have. */
const CLASSES: ReadonlyMap<unknown, { readonly prototype: object }> = new Map(Object.entries({
  AggregateError,
  EvalError,
  RangeError,
  ReferenceError,
  SyntaxError,
  TypeError,
  URIError,
  InvalidOption,
  ...cellErrors,
  ...workerErrors,
}));

/** The keys of an error that are worth taking along. */
export function errorKeys(error: Error): string[] {
  return [...new Set([...UNLISTED, "_tag", "code", ...Object.keys(error)])].filter((key) => key in error);
}

/** An error of the record's class, if that is known here, and with no fields yet. */
export function blankError(record: ErrorRecord): Error {
  return Object.setPrototypeOf(new Error(), (CLASSES.get(record.name) ?? Error).prototype);
}

/** Gives an object a field. Unlike an assignment, it is safe for `__proto__`, and for what has only a getter. */
export function setField(target: object, key: string, value: unknown): void {
  const enumerable = !(target instanceof Error && UNLISTED.includes(key));
  Object.defineProperty(target, key, { value, enumerable, writable: true, configurable: true });
}
