import type * as Core from "../../cells/mod.ts";
import { builtInFactory } from "./adapter.ts";
import { ContextView, contextViews } from "./context_view.ts";
import { eventOf, isCoreEvent } from "./event.ts";

/** The options whose function is given an event, and those that hold further options. */
const READERS = ["key", "by", "time", "source", "format", "add"];
const NESTED = ["limits", "fold"];

/**
 * The core's form of an argument: a callback, a list of them, or options. A callback gets the Promise form of each event
 * and context that the core passes. Any other value is left as it is.
 */
export function coreCallbacks<T>(given: T): T {
  // Each branch returns a value of the shape that it was given.
  if (typeof given === "function") return coreCallback(given as Callback) as T;
  if (Array.isArray(given)) return given.map(coreCallbacks) as T;
  return mapValues(
    given,
    (value, name) => READERS.includes(name) || NESTED.includes(name) ? coreCallbacks(value) : value,
  );
}

/** The same for the states of a machine, each of which is a transition or has one for some topics. */
export function coreStates<T>(states: T): T {
  return mapValues(
    states,
    (state) => typeof state === "function" ? coreCallbacks(state) : mapValues(state, coreCallbacks),
  );
}

/** Calls the core's function for a behavior, with the core's form of each argument. */
export function builtIn(make: (...parts: never[]) => object, ...parts: unknown[]): () => never {
  return builtInFactory(Reflect.apply(make, undefined, coreCallbacks(parts)));
}

function mapValues<T>(given: T, map: (value: unknown, name: string) => unknown): T {
  if (!isLiteral(given)) return given;
  return Object.fromEntries(Object.entries(given).map(([name, value]) => [name, map(value, name)])) as T; // It has the same keys.
}

type Callback = (...parts: unknown[]) => unknown;

function coreCallback(callback: Callback): Callback {
  const viewOf = contextViews();
  const wrapper: Callback = (...given) => {
    // A key is read for every event.
    if (given.length === 1 && isCoreEvent(given[0])) return callback(eventOf(given[0]));
    const parts = given.map((part) => isCoreEvent(part) ? eventOf(part) : part);
    const [event, context] = given;
    if (!isCoreEvent(event) || !isContext(context)) return callback(...parts);
    const view = viewOf(context);
    return ContextView.enter(view, () => callback(parts[0], view));
  };
  // A store compares the texts of two releases' keys.
  return Object.assign(wrapper, { toString: () => String(callback) });
}

function isContext(value: unknown): value is Core.CellContext {
  return typeof value === "object" && value !== null && "emitWait" in value;
}

function isLiteral(value: unknown): value is object {
  return typeof value === "object" && value !== null && [Object.prototype, null].includes(Object.getPrototypeOf(value));
}
