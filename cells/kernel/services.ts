import * as Context from "effect/Context";
import * as Scope from "effect/Scope";
import * as Tracer from "effect/Tracer";
import { Inside } from "../../loop/internal.ts";
import { CurrentJob, Job } from "./backpressure.ts";
import type { RunningCell } from "./cell.ts";

/** The scope of a cell's present start. */
export function cellScope(cell: RunningCell): Scope.Closeable {
  return cell.extras.scope ??= Scope.makeUnsafe();
}

/** The services for what a cell runs in the background: its starter's, but with its own scope and no one's span. */
export function cellServices(cell: RunningCell): Context.Context<never> {
  return cell.extras.services ??= Context.omit(Tracer.ParentSpan)(cell.given).pipe(
    Context.add(Scope.Scope, cellScope(cell)),
    Context.add(Inside, cell.network.environment),
    Context.add(CurrentJob, undefined),
  );
}

/** The services for an Effect that belongs to the call at hand, and so holds the cell up. */
export function jobServices(cell: RunningCell): Context.Context<never> {
  const services = Context.add(cellServices(cell), CurrentJob, cell.job ??= new Job(cell));
  return cell.span === undefined ? services : Context.add(services, Tracer.ParentSpan, cell.span);
}
