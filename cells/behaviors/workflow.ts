import { Clock, Context, Duration, Effect, Scheduler, Scope } from "../../loop/effect.ts";
import { countOption, fork, functionOption, knownOptions } from "../../loop/internal.ts";
import type { BehaviorFactory } from "../api/behavior.ts";
import { type BodyHost, markLibraryBehavior, type WorkflowSpec } from "../api/builtin.ts";
import { InvalidWorkflow } from "../api/errors.ts";
import type { CellEvent } from "../api/event.ts";
import type { AnyTopics } from "../api/protocol.ts";
import type { WorkflowContext, WorkflowOptions } from "../api/workflow.ts";
import { CurrentInvocation } from "../kernel/backpressure.ts";

/** All the fibers of a body get as far as they can within one turn of the event loop, as `async` code does. */
const WITHIN_THE_TURN = new Scheduler.MixedScheduler("async", (task) => {
  queueMicrotask(task);
  return () => {};
});

/** A step has the services that the body has at that place, but for these. */
const withoutBodysOwn = Context.omit(Scheduler.Scheduler, Clock.Clock, Scope.Scope, CurrentInvocation);

/**
 * Runs `body` for each event, as a run that outlives the process. What it returns is the event's result. The body is
 * replayed, so all that has an effect or may differ the next time belongs in a `step`.
 */
export function workflow<In = AnyTopics, Out = AnyTopics, R = never>(
  body: (event: CellEvent<In>, context: WorkflowContext<Out>) => Effect.Effect<unknown, unknown, R>,
  options?: WorkflowOptions,
): BehaviorFactory<In, Out, Exclude<R, Scope.Scope>> {
  functionOption("body", body);
  return workflowFactory(options, (event, host) => {
    const slip = (problem: string): Effect.Effect<never> => Effect.die(new InvalidWorkflow(host.cell, problem));
    const running = Effect.suspend(() => {
      const work = body(event as CellEvent<In>, contextOf(host) as WorkflowContext<Out>); // The cell's handle has the types.
      if (Effect.isEffect(work)) return work;
      Promise.resolve(work).catch(() => {});
      return slip("has a body that returns no Effect. An async one needs Behaviors from @tidewell/core/promises");
    });
    const sleep = (duration: Duration.Duration): Effect.Effect<void> =>
      Duration.isZero(duration)
        ? Effect.void
        : slip("uses Effect's clock to wait. Use its own sleep, or wait inside a step");
    const clock: Clock.Clock = Object.assign(Object.create(Context.get(host.services, Clock.Clock)), { sleep });
    const services = host.services.pipe(
      Context.add(Scheduler.Scheduler, WITHIN_THE_TURN),
      Context.add(Clock.Clock, clock),
    );
    // The fiber is in no scope, so that no finalizer runs when a suspended run is let go.
    fork(services, Effect.scoped(running)).addObserver((exit) => host.end(exit));
  });
}

/** Makes the behavior of a workflow, whose cell then runs `start` in place of `process`. */
export function workflowFactory(
  options: WorkflowOptions = {},
  start: WorkflowSpec["start"],
): () => { process(): void } {
  knownOptions(options, ["version"]);
  const spec: WorkflowSpec = { version: countOption("version", options.version, 1, 1, 2 ** 31 - 2), start };
  const process = (_event?: unknown, context?: { readonly id: string }): never => {
    throw new InvalidWorkflow(
      context!.id,
      "is inside another behavior. Start a cell from it directly, with `key` if need be",
    );
  };
  return () => markLibraryBehavior({ process, "~workflow": spec });
}

function contextOf(host: BodyHost): object {
  const open = (kind: Parameters<BodyHost["open"]>[0]) => (name: string, ...parts: unknown[]): unknown =>
    Effect.contextWith((services: Context.Context<never>) =>
      Effect.callback<unknown, unknown>((settle) => {
        const perform = (work: () => unknown): unknown => {
          const result = work();
          return Effect.isEffect(result)
            ? Effect.provideContext(Effect.scoped(result), withoutBodysOwn(services))
            : result;
        };
        return Effect.sync(host.open(kind, name, parts, { settle, perform, interest: "awaited" }));
      })
    );
  return { version: host.version, step: open("step"), call: open("call"), sleep: open("sleep"), waitFor: open("wait") };
}
