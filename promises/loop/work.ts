import type * as Core from "../../loop/mod.ts";
import { callAs, ContextCaller } from "../base/caller.ts";
import type { Promised } from "../base/plain.ts";
import { coreOf, forward, View } from "../base/view.ts";

/** What a loop's work gets. */
export interface LoopContext extends Promised<Omit<Core.LoopContext, "run">> {}

/** What an action, a job or one turn of periodic work gets. */
export interface TaskContext extends Promised<Omit<Core.TaskContext, "run">> {}

class WorkContextView extends View<Core.LoopContext> {
  /** A pool's jobs have it. */
  get worker(): unknown {
    return Reflect.get(coreOf(this), "worker");
  }
}

forward(WorkContextView, ["signal", "shallStop", "ready"]);

/**
 * Wraps work whose last argument is a context with `run`, so that it gets the context's view and runs as its caller.
 * Anything but a function is left for the core to take or refuse.
 */
export function coreWork(work: unknown): () => unknown {
  if (typeof work !== "function") return work as never;
  return (...parts: unknown[]) => {
    const context = parts.pop() as Core.LoopContext; // The core calls it. Other contexts have fewer members.
    return callAs(new ContextCaller(context), () => work(...parts, new WorkContextView(context)));
  };
}
