import { RunningCellContext } from "../../cells/internal.ts";
import type * as Core from "../../cells/mod.ts";
import { call, withoutSignal } from "../base/call.ts";
import { callAs, type Caller, ContextCaller } from "../base/caller.ts";
import type { Duration, WaitOptions } from "../base/plain.ts";
import { coreOf, forward, View } from "../base/view.ts";
import { partOf } from "../loop/parts.ts";
import type { Environment } from "./environment.ts";
import { coreEmitOptions, coreEvent } from "./event.ts";

type Emit<Result> = (topic: string, payload?: unknown, options?: WaitOptions) => Result;
type SetTimer = (time: Duration, work: () => unknown) => Core.CellTimer;

/** The view of a behavior's context. Its functions come from getters, so that they can be destructured. */
export class ContextView extends View<Core.CellContext> {
  readonly #caller: Caller;
  #emit: Emit<void> | undefined;

  constructor(context: Core.CellContext) {
    super(context);
    this.#caller = new ContextCaller(context);
  }

  /** Calls a hook or a timer of the behavior as the caller behind its context. */
  static enter<A>(view: ContextView, hook: () => A): A {
    return callAs(view.#caller, hook);
  }

  get environment(): Environment {
    return partOf(coreOf(this).environment);
  }

  get emit(): Emit<void> {
    if (this.#emit !== undefined) return this.#emit;
    const { emit } = coreOf(this);
    const promised: Emit<void> = (topic, payload, options) => emit(topic, payload, coreEmitOptions(options));
    this.#emit = promised;
    return promised;
  }

  get emitEvent(): (event: unknown) => void {
    return (event) => coreOf(this).emitEvent(coreEvent(event));
  }

  get emitWait(): Emit<Promise<void>> {
    return (topic, payload, options) => {
      const emitting = coreOf(this).emitWait(topic, payload, coreEmitOptions(withoutSignal(options)));
      return call(emitting, options?.signal, this.#caller.services());
    };
  }

  get send(): (cell: string, ...event: Parameters<Emit<void>>) => void {
    return (cell, topic, payload, options) => coreOf(this).send(cell, topic, payload, coreEmitOptions(options));
  }

  get sendEvent(): (cell: string, event: unknown) => void {
    return (cell, event) => coreOf(this).sendEvent(cell, coreEvent(event));
  }

  get schedule(): (when: Duration | Date, ...event: Parameters<Emit<void>>) => void {
    return (when, topic, payload, options) => coreOf(this).schedule(when, topic, payload, coreEmitOptions(options));
  }

  get after(): SetTimer {
    return (delay, work) => coreOf(this).after(delay, this.#timerWork(work));
  }

  get every(): SetTimer {
    return (interval, work) => coreOf(this).every(interval, this.#timerWork(work));
  }

  #timerWork(work: () => unknown): () => void {
    return typeof work === "function" ? () => callAs(this.#caller, work) : work;
  }
}

forward(ContextView, ["id", "subscribers", "now", "signal", "attempt", "cancel"]);

/** Returns a function that gives the view of a context, and makes a new one only when the context is another. */
export function contextViews(): (context: Core.CellContext) => ContextView {
  let last: ContextView | undefined;
  return (context) => {
    if (last !== undefined && coreOf(last) === context) return last;
    const view = new ContextView(context);
    // Any other context serves one call, and keeping it would keep that call's event.
    if (context instanceof RunningCellContext) last = view;
    return view;
  };
}
