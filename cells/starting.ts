import * as Cause from "effect/Cause";
import type * as Context from "effect/Context";
import * as Effect from "effect/Effect";
import * as Fiber from "effect/Fiber";
import { fork, isPromiseLike, runWork } from "../loop/internal.ts";
import { InvalidOption } from "../loop/mod.ts";
import { RunningCell } from "./cell.ts";
import { Contact } from "./contact.ts";
import type { CellOptions } from "./environment.ts";
import { CellInit, DuplicateId, Inactive } from "./errors.ts";
import type { Network } from "./network.ts";
import type { AnyTopics } from "./protocol.ts";
import { refusing } from "./refusing.ts";
import { cellScope, jobServices } from "./services.ts";
import { behaviorOption, cellSettings } from "./settings.ts";
import { endCell } from "./stopping.ts";

/** Starts a new cell. Its checks throw. */
export function startCell(
  network: Network,
  id: string,
  source: unknown,
  options: CellOptions<AnyTopics, unknown> | undefined,
  services: Context.Context<never>,
): Effect.Effect<RunningCell, CellInit | Inactive> {
  if (typeof id !== "string" || id === "") throw new InvalidOption("id", "a string that is not empty", id);
  const checkFree = (): void => {
    if (network.refusal) throw network.refusal;
    if (network.cells.has(id)) throw new DuplicateId(id);
  };
  checkFree();
  return withBehavior(id, source, (made) => {
    if (made !== source) checkFree();
    const behavior = behaviorOption(made);
    const cell = new RunningCell(network, id, source, behavior, cellSettings(behavior, options), services);
    network.cells.set(id, cell);
    openCell(cell);
    if (behavior.init === undefined) return Effect.succeed(markRunning(cell));
    return Effect.onError(initCell(cell), () => {
      if (!cell.listed) return Effect.void;
      network.unlist(cell);
      network.leaving.add(cell);
      return Effect.map(Effect.ignore(endCell(cell)), () => network.forget(cell));
    });
  });
}

/** Starts the cells of a restarted environment. All mailboxes open first, so that what an `init` emits arrives. */
export function restartCells(network: Network): Effect.Effect<void, unknown> {
  return Effect.suspend(() => {
    const cells = [...network.cells.values()];
    cells.forEach(openCell);
    return Effect.forEach(cells, (cell) => {
      const again = refusing(() => {
        if (!cell.listed) return Effect.void;
        return withBehavior(cell.id, cell.source, (made) => {
          cell.behavior = behaviorOption(made);
          return initCell(cell);
        });
      });
      return Effect.provideContext(again, cell.given);
    }, { discard: true });
  });
}

function withBehavior<A, E>(
  id: string,
  source: unknown,
  use: (behavior: unknown) => Effect.Effect<A, E>,
): Effect.Effect<A, E | CellInit> {
  let made: unknown;
  try {
    made = typeof source === "function" ? source() : source;
  } catch (error) {
    return Effect.fail(new CellInit(id, error));
  }
  if (!Effect.isEffect(made) && !isPromiseLike(made)) return use(made);
  // The services of an Effect that makes a behavior are among those that `startCell` asks for.
  return Effect.matchCauseEffect(runWork(() => made) as Effect.Effect<unknown, unknown>, {
    onFailure: (cause) => Effect.fail(new CellInit(id, Cause.squash(cause))),
    onSuccess: (behavior) => refusing(() => use(behavior)),
  });
}

function openCell(cell: RunningCell): void {
  cell.phase = "starting";
  cell.context = new Contact(cell);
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
    const ended = (): Effect.Effect<never, Inactive> => Effect.fail(new Inactive("cell", cell.id));
    if (cell.phase !== "starting") return resume(ended());
    let result: unknown;
    try {
      result = cell.behavior.init?.(new Contact(cell, cell.context));
    } catch (error) {
      return resume(Effect.fail(new CellInit(cell.id, error)));
    }
    if (!Effect.isEffect(result) && !isPromiseLike(result)) {
      return resume(cell.phase === "starting" ? Effect.succeed(markRunning(cell)) : ended());
    }

    cell.dispatcher.busy++;
    const report = Effect.onExit(runWork(() => result), (exit) =>
      Effect.sync(() => {
        const outcome = cell.phase !== "starting"
          ? ended()
          : exit._tag === "Success"
          ? Effect.succeed(markRunning(cell))
          : Effect.fail(new CellInit(cell.id, Cause.squash(exit.cause)));
        cell.dispatcher.release();
        resume(outcome);
      }));
    // The fiber stays until the cell ends, because the children that `init` has forked would end with it.
    const scope = cellScope(cell);
    Fiber.runIn(
      fork(jobServices(cell), Effect.isEffect(result) ? Effect.andThen(report, Effect.never) : report),
      scope,
    );
  });
}
