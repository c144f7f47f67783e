/**
 * Starts cells: makes the behavior, takes the id, and runs `init`. It does the same for each cell of a restart.
 *
 * What must hold: a start that fails or is interrupted leaves no cell and no open scope; the mailbox is open before
 * `init` runs; `init` does not see the caller's async context, which the work that it leaves running would keep.
 */
import { Cause, Context, Effect, Exit, Fiber, Scope } from "../../loop/effect.ts";
import {
  Finished,
  fork,
  inlineEffect,
  isPending,
  logFailure,
  runWithoutAsyncContext,
  runWork,
} from "../../loop/internal.ts";
import { InvalidOption } from "../../loop/mod.ts";
import { cellServices, invocationServices, RunningCell, warnOfUnrun } from "../kernel/cell.ts";
import { RunningCellContext } from "../messaging/cell_context.ts";
import { isBuiltIn, isLibraryBehavior, workflowSpecOf } from "../api/builtin.ts";
import type { CellOptions } from "../api/environment.ts";
import { CellInit, DuplicateId, Inactive } from "../api/errors.ts";
import type { Network } from "../kernel/network.ts";
import type { AnyTopics, CellRef } from "../api/protocol.ts";
import { type AnyBehavior, behaviorOption, cellSettings } from "../api/settings.ts";
import { ExecutorMailbox } from "../work/executor_mailbox.ts";
import { noteWiring, prepareDurableCell, startExecutor } from "./executors.ts";
import { stopInBackground } from "./stopping.ts";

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
): Finished<RunningCell> | Effect.Effect<RunningCell, CellInit | Inactive> {
  if (typeof id !== "string" || id === "") throw new InvalidOption("id", "a string that is not empty", id);
  checkFree(network, id);
  const plan = { network, id, source, options, services };
  const made = callFactory(id, source);
  const behavior = isPending(made) ? undefined : behaviorOption(made);
  if (behavior === undefined) return startSlowly(plan, made, Scope.makeUnsafe());
  if (behavior.init !== undefined || options?.store !== undefined || workflowSpecOf(behavior)) {
    return startSlowly(plan, made, undefined);
  }
  const cell = registerCell(plan, behavior);
  cell.markRunning();
  noteWiring(network);
  return new Finished(cell);
}

/** Makes a cell, and gives it its id. The id is checked again, since the factory may have taken it. */
function registerCell({ network, id, source, options, services }: Plan, behavior: AnyBehavior): RunningCell {
  checkFree(network, id);
  const settings = cellSettings(behavior, options);
  const subscribers = options?.subscribers === undefined ? undefined : subscribersOption(network, options.subscribers);
  const cell = new RunningCell(network, id, source, behavior, settings, services, settings.work && ExecutorMailbox);
  network.cells.set(id, cell);
  subscribers?.forEach((subscriber) => cell.subscriptions.add(subscriber));
  openCell(cell);
  return cell;
}

function subscribersOption(network: Network, refs: ReadonlyArray<CellRef>): RunningCell[] {
  if (!Array.isArray(refs)) throw new InvalidOption("subscribers", "a list of cells", refs);
  return refs.map((ref) => {
    const cell = network.find(ref);
    if (cell === undefined) throw new InvalidOption("subscribers", `running cells of "${network.id}"`, ref);
    return cell;
  });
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
  // The cell is registered only under the handler that takes it off again, since an interruption can come at any step.
  let cell: RunningCell | undefined;
  const making = scope ? awaitBehavior(id, made, Context.add(services, Scope.Scope, scope)) : Effect.succeed(made);
  const register = (plan: Plan, made: unknown): Effect.Effect<RunningCell, CellInit | Inactive> =>
    inlineEffect(() => {
      cell = registerCell(plan, behaviorOption(made));
      if (scope) cell.adoptScope(scope);
      return initCell(cell);
    });
  const starting = Effect.flatMap(making, (made) => {
    const { network, options } = plan;
    const isWorkflow = workflowSpecOf(Object(made)) !== undefined;
    if (options?.store === undefined && !isWorkflow) return register(plan, made);
    const preparing = prepareDurableCell(network, id, options?.store, isWorkflow);
    return Effect.flatMap(preparing, (store) => register({ ...plan, options: { ...options, store } }, made));
  });
  return Effect.onError(starting, (cause) => {
    if (cell === undefined) return scope ? Scope.close(scope, Exit.failCause(cause)) : Effect.void;
    const stopping = cell.registered && stopInBackground(cell);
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
    if (!cell.registered) throw new Inactive("cell", cell.id);
    // Whoever asked for the restart is a stranger to this cell.
    const made = runWithoutAsyncContext(() => callFactory(cell.id, cell.source));
    return isPending(made) ? awaitBehavior(cell.id, made, cellServices(cell)) : Effect.succeed(made);
  });
  const starting = Effect.flatMap(making, (made) =>
    inlineEffect(() => {
      if (cell.registered) cell.replaceBehavior(behaviorOption(made));
      return initCell(cell);
    }));
  return Effect.catch(starting, (error) => {
    // Somebody has stopped this cell meanwhile, which is no failure of the restart.
    if (!cell.registered) return Effect.void;
    if (!cell.settings.temporary) return Effect.fail(error);
    logFailure(cell.network.services, "Error", `Cell "${cell.id}" has ended`, error);
    stopInBackground(cell);
    return Effect.void;
  });
}

function checkFree(network: Network, id: string): void {
  if (network.closedError) throw network.closedError;
  if (network.cells.has(id)) throw new DuplicateId(id);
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
  const lasting = Effect.isEffect(work) ? Effect.andThen(report, Effect.never) : report;
  const fiber = runWithoutAsyncContext(() => fork(services, lasting));
  Fiber.runIn(fiber, Context.getUnsafe(services, Scope.Scope));
}

function openCell(cell: RunningCell): void {
  const context = new RunningCellContext(cell);
  cell.open(context);
  if (cell.settings.work !== undefined) startExecutor(cell, context);
}

function callInit(cell: RunningCell): unknown {
  if (cell.executor !== undefined) cell.replaceBehavior(cell.executor.adopt(cell.behavior));
  if (cell.behavior.init === undefined) return undefined;
  // The behavior may keep the context of `init`, which then has to tell the cell's calls from other code.
  // A built-in behavior with state keeps it for its alarm alone.
  if (!isBuiltIn(cell.behavior) || !isLibraryBehavior(cell.behavior)) cell.trackCalls();
  cell.beginInit();
  const twin = new RunningCellContext(cell, cell.context);
  return cell.behavior.init(cell.executor?.contextForInit(twin) ?? twin);
}

function initCell(cell: RunningCell): Effect.Effect<RunningCell, CellInit | Inactive> {
  return Effect.callback((resume) => {
    const outcome = (exit: Exit.Exit<unknown, unknown>): Effect.Effect<RunningCell, CellInit | Inactive> => {
      if (cell.phase !== "starting") return Effect.fail(new Inactive("cell", cell.id));
      if (exit._tag === "Failure") return Effect.fail(failedStart(cell.id, exit.cause));
      warnOfUnrun(cell, "init", exit.value);
      cell.markRunning();
      noteWiring(cell.network);
      return Effect.succeed(cell);
    };
    let result: unknown;
    try {
      if (cell.phase === "starting") result = runWithoutAsyncContext(callInit, cell);
    } catch (error) {
      return resume(Effect.fail(new CellInit(cell.id, error)));
    }
    if (!isPending(result)) return resume(outcome(Exit.void));

    cell.dispatcher.retain();
    setUp(result, invocationServices(cell), (exit) => {
      const started = outcome(exit);
      cell.dispatcher.release();
      resume(started);
    });
  });
}
