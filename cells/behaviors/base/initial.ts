import { isDeepStrictEqual } from "node:util";
import { InvalidOption } from "../../../loop/mod.ts";
import { type Callback, callbackOption } from "./callbacks.ts";

const isPrimitive = (value: unknown): boolean => typeof value !== "object" || value === null;

/** Reads the start of a fold: a function, or plain data. That is copied each time, since a fold may change it. */
export function initialOption(option: string, initial: unknown): Callback {
  if (typeof initial === "function") return callbackOption(option, initial);
  const copy = copyOf(option, initial);
  if (isPrimitive(copy)) return () => copy;
  // A window copies it for each key, and a structured clone takes a hundred times as long as a spread.
  if (Array.isArray(copy) && copy.length === 0 && Object.keys(copy).length === 0) return () => [];
  const fields = copy as object; // It is no primitive.
  const isFlat = Object.getPrototypeOf(fields) === Object.prototype && Object.values(fields).every(isPrimitive);
  return isFlat ? () => ({ ...fields }) : () => structuredClone(fields);
}

function copyOf(option: string, initial: unknown): unknown {
  try {
    const copy = structuredClone(initial);
    if (isDeepStrictEqual(copy, initial)) return copy;
  } catch {
    // What cannot be copied is refused like what loses its class in the copy.
  }
  throw new InvalidOption(option, "plain data, or a function that makes the state", initial);
}
