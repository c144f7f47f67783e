import type * as Scope from "effect/Scope";
import type * as Core from "../../loop/mod.ts";
import { type Call, start } from "../base/call.ts";
import { typed, viewOf } from "../base/view.ts";
import { EnvironmentView } from "../cells/environment_view.ts";
import { ActorView } from "./actor.ts";
import { JobsView } from "./jobs.ts";
import { lifecycleOf, type Observable, ObservableView } from "./observable.ts";
import { PoolView } from "./pool.ts";
import { SentinelView } from "./sentinel_view.ts";

/** A view takes the kind of part that it is listed under. */
type ViewClass = new (core: never, scope?: Scope.Closeable) => object;

function viewClassOf(kind: string): ViewClass {
  switch (kind) {
    case "sentinel":
      return SentinelView;
    case "actor":
      return ActorView;
    case "jobs":
      return JobsView;
    case "pool":
      return PoolView;
    case "environment":
      return EnvironmentView;
    default:
      return ObservableView;
  }
}

/** The Promise form of a part of any kind. */
export function partOf<Part extends Observable = Observable>(core: Core.Observable, scope?: Scope.Closeable): Part {
  return typed(viewOf(core, () => new (viewClassOf(lifecycleOf(core).kind))(core as never, scope)));
}

/** Starts a part in a scope of its own, which closes when the part is disposed of. */
export function startPart<Part extends Observable>(effect: Call<Core.Observable>): Promise<Part> {
  return start(effect, partOf<Part>);
}
