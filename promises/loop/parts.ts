import type { Scope } from "../../loop/effect.ts";
import type * as Core from "../../loop/mod.ts";
import { type Call, start } from "../base/call.ts";
import { typed, viewOf } from "../base/view.ts";
import { lifecycleOf, type Observable, ObservableView } from "./observable.ts";

/** A view takes the kind of part that it is listed under. */
type ViewClass = new (core: never, scope?: Scope.Closeable) => object;

/** The view of each kind of part that has more than `Observable` has. Views make views, so `views.ts` fills it. */
export const viewClasses: Map<string, ViewClass> = new Map();

/** The Promise form of a part of any kind. */
export function partOf<Part extends Observable = Observable>(core: Core.Observable, scope?: Scope.Closeable): Part {
  return typed(viewOf(core, () => {
    const Class = viewClasses.get(lifecycleOf(core).kind) ?? ObservableView;
    return new Class(core as never, scope);
  }));
}

/** Starts a part in a scope of its own, which closes when the part is disposed of. */
export function startPart<Part extends Observable>(effect: Call<Core.Observable>): Promise<Part> {
  return start(effect, partOf<Part>);
}
