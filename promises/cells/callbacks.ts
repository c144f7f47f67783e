import type * as Core from "../../cells/mod.ts";
import { builtInFactory } from "./adapter.ts";
import { ContextView, contextViews } from "./context_view.ts";
import { eventOf, isCoreEvent } from "./event.ts";

/** The options that hold no callback of ours. */
const DATA = ["store", "initial"];

/**
 * Wraps every function in an argument or in options, also in lists and nested objects, so that it gets the Promise form
 * of each event and context that the core passes. All else, a schema and a store included, is left as it is.
 */
export function coreCallbacks<T>(given: T): T {
  // Each branch returns a value of the shape that it was given.
  if (typeof given === "function") return "~standard" in given ? given : coreCallback(given as Callback) as T;
  if (Array.isArray(given)) return given.map(coreCallbacks) as T;
  if (!isLiteral(given) || "~standard" in given) return given;
  const entries = Object.entries(given).map(([key, value]) => [key, DATA.includes(key) ? value : coreCallbacks(value)]);
  return Object.fromEntries(entries) as T;
}

/** Calls the core's function for a behavior, with the core's form of each callback among the arguments. */
export function builtIn(make: (...parts: never[]) => object, ...parts: unknown[]): () => never {
  return builtInFactory(Reflect.apply(make, undefined, coreCallbacks(parts)));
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
