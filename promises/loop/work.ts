import type * as Core from "../../loop/mod.ts";
import { callAs, ContextCaller } from "../base/caller.ts";
import type { Promised } from "../base/plain.ts";
import { View } from "../base/view.ts";

/** What a loop's work gets. */
export interface LoopContext extends Promised<Omit<Core.LoopContext, "run">> {}

/** What an action, a job or one turn of periodic work gets. */
export interface TaskContext extends Promised<Omit<Core.TaskContext, "run">> {}

/**
 * Wraps work whose last argument is a context with `run`, so that it gets the context's view and runs as its caller.
 * Anything but a function is left for the core to take or refuse.
 */
export function coreWork(work: unknown): () => unknown {
  if (typeof work !== "function") return work as never;
  return (...parts: unknown[]) => {
    const context = parts.pop() as { readonly run: Core.Run }; // The core calls it.
    return callAs(new ContextCaller(context), () => work(...parts, new View(context)));
  };
}
