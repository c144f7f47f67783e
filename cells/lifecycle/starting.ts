import * as Cause from "effect/Cause";
import * as Context from "effect/Context";
import * as Effect from "effect/Effect";
import * as Exit from "effect/Exit";
import * as Fiber from "effect/Fiber";
import * as Scope from "effect/Scope";
import { fork, isPromiseLike, logFailure, runWork } from "../../loop/internal.ts";
import { InvalidOption } from "../../loop/mod.ts";
import { RunningCell } from "../kernel/cell.ts";
import { RunningCellContext } from "../messaging/cell_context.ts";
import type { CellOptions } from "../api/environment.ts";
import { CellInit, DuplicateId, Inactive } from "../api/errors.ts";
import type { Network } from "../kernel/network.ts";
import type { AnyTopics } from "../api/protocol.ts";
import { inlineEffect } from "../messaging/inline_effect.ts";
import { cellServices, jobServices } from "../kernel/services.ts";
import { type AnyBehavior, behaviorOption, cellSettings } from "../api/settings.ts";
import { dismiss } from "./stopping.ts";

/** What a new cell is to be made of, but for its behavior. */
interface Plan {
  readonly network: Network;
  readonly id: string;
  readonly source: unknown;
  readonly options: CellOptions<AnyTopics, unknown> | undefined;
  readonly services: Context.Context<never>;
}

/** Starts a new cell. Its checks throw. */
export function startCell(
  network: Network,
  id: string,
  source: unknown,
  options: CellOptions<AnyTopics, unknown> | undefined,
  services: Context.Context<never>,
): Effect.Effect<RunningCell, CellInit | Inactive> {
  if (typeof id !== "string" || id === "") throw new InvalidOption("id", "a string that is not empty", id);
  checkFree(network, id);
  const plan = { network, id, source, options, services };
  const made = callFactory(id, source);
  const behavior = takesTime(made) ? undefined : behaviorOption(made);
  if (behavior && behavior.init === undefined) return Effect.succeed(markRunning(listCell(plan, behavior)));
  return startSlowly(plan, made, behavior ? undefined : Scope.makeUnsafe());
}

/** Makes a cell, and gives it its id. The id is checked again, since the factory may have taken it. */
function listCell({ network, id, source, options, services }: Plan, behavior: AnyBehavior): RunningCell {
  checkFree(network, id);
  const cell = new RunningCell(network, id, source, behavior, cellSettings(behavior, options), services);
  network.cells.set(id, cell);
  openCell(cell);
  return cell;
}

/**
 * Starts a cell that has an `init`, or whose behavior is still being `made`, in which case it has a `scope`. It stands
 * apart from `startCell`, so that a plain start does not pay for the variables that these closures capture.
 */
function startSlowly(
  plan: Plan,
  made: unknown,
  scope: Scope.Closeable | undefined,
): Effect.Effect<RunningCell, CellInit | Inactive> {
  const { id, services } = plan;
  // The cell is listed only under the handler that takes it off again, since an interruption can come at any step.
  let cell: RunningCell | undefined;
  const making = scope ? awaitBehavior(id, made, Context.add(services, Scope.Scope, scope)) : Effect.succeed(made);
  const starting = Effect.flatMap(making, (made) =>
    inlineEffect(() => {
      cell = listCell(plan, behaviorOption(made));
      if (scope) cell.extras.scope = scope;
      return initCell(cell);
    }));
  return Effect.onError(starting, (cause) => {
    if (cell === undefined) return scope ? Scope.close(scope, Exit.failCause(cause)) : Effect.void;
    const stopping = cell.listed && dismiss(cell);
    return stopping ? Effect.asVoid(Fiber.await(stopping)) : Effect.void;
  });
}

/** Starts the cells of a restarted environment. All mailboxes open first, so that what an `init` emits arrives. */
export function restartCells(network: Network): Effect.Effect<void, unknown> {
  return Effect.suspend(() => {
    const cells = [...network.cells.values()];
    cells.forEach(openCell);
    return Effect.forEach(cells, restartCell, { discard: true });
  });
}

function restartCell(cell: RunningCell): Effect.Effect<unknown, unknown> {
  const making = inlineEffect(() => {
    if (!cell.listed) throw new Inactive("cell", cell.id);
    const made = callFactory(cell.id, cell.source);
    return takesTime(made) ? awaitBehavior(cell.id, made, cellServices(cell)) : Effect.succeed(made);
  });
  const starting = Effect.flatMap(making, (made) =>
    inlineEffect(() => {
      if (cell.listed) cell.behavior = behaviorOption(made);
      return initCell(cell);
    }));
  return Effect.catch(starting, (error) => {
    // Somebody has stopped this cell meanwhile, which is no failure of the restart.
    if (!cell.listed) return Effect.void;
    if (!cell.settings.temporary) return Effect.fail(error);
    logFailure(cell.network.services, "Error", `Cell "${cell.id}" has ended`, error);
    dismiss(cell);
    return Effect.void;
  });
}

function checkFree(network: Network, id: string): void {
  if (network.refusal) throw network.refusal;
  if (network.cells.has(id)) throw new DuplicateId(id);
}

function takesTime(work: unknown): boolean {
  return Effect.isEffect(work) || isPromiseLike(work);
}

/** Gives the behavior, or the work that makes it. It throws `CellInit`. */
function callFactory(id: string, source: unknown): unknown {
  try {
    const made = typeof source === "function" ? source() : source;
    // The fiber may give way before it listens, and a rejection in between would end the process.
    if (made instanceof Promise) made.catch(() => {});
    return made;
  } catch (error) {
    throw new CellInit(id, error);
  }
}

function awaitBehavior(
  id: string,
  work: unknown,
  services: Context.Context<never>,
): Effect.Effect<unknown, CellInit> {
  return Effect.callback((resume) => {
    setUp(work, services, (exit) => {
      resume(exit._tag === "Success" ? Effect.succeed(exit.value) : Effect.fail(failedStart(id, exit.cause)));
    });
  });
}

function failedStart(id: string, cause: Cause.Cause<unknown>): CellInit {
  return new CellInit(id, Cause.squash(cause));
}

/** Runs a factory's work or `init` in the services' scope. The fiber stays, since its children would end with it. */
function setUp(
  work: unknown,
  services: Context.Context<never>,
  onExit: (exit: Exit.Exit<unknown, unknown>) => void,
): void {
  const report = Effect.onExit(runWork(() => work), (exit) => Effect.sync(() => onExit(exit)));
  const fiber = fork(services, Effect.isEffect(work) ? Effect.andThen(report, Effect.never) : report);
  Fiber.runIn(fiber, Context.getUnsafe(services, Scope.Scope));
}

function openCell(cell: RunningCell): void {
  cell.phase = "starting";
  cell.context = new RunningCellContext(cell);
  cell.paused = true;
  cell.mailbox.open();
}

function markRunning(cell: RunningCell): RunningCell {
  cell.phase = "running";
  cell.job = undefined;
  cell.unpause();
  return cell;
}

function initCell(cell: RunningCell): Effect.Effect<RunningCell, CellInit | Inactive> {
  return Effect.callback((resume) => {
    const outcome = (exit: Exit.Exit<unknown, unknown>): Effect.Effect<RunningCell, CellInit | Inactive> => {
      if (cell.phase !== "starting") return Effect.fail(new Inactive("cell", cell.id));
      return exit._tag === "Success"
        ? Effect.succeed(markRunning(cell))
        : Effect.fail(failedStart(cell.id, exit.cause));
    };
    let result: unknown;
    try {
      if (cell.phase === "starting") result = cell.behavior.init?.(new RunningCellContext(cell, cell.context));
    } catch (error) {
      return resume(Effect.fail(new CellInit(cell.id, error)));
    }
    if (!takesTime(result)) return resume(outcome(Exit.void));

    cell.dispatcher.busy++;
    setUp(result, jobServices(cell), (exit) => {
      const started = outcome(exit);
      cell.dispatcher.release();
      resume(started);
    });
  });
}
