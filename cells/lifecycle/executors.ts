import * as Effect from "effect/Effect";
import { CellInit } from "../api/errors.ts";
import type { DurableExecutor } from "../durable/durable_executor.ts";
import type { RunningCell } from "../kernel/cell.ts";
import type { Network } from "../kernel/network.ts";
import type { BaseContext } from "../messaging/base_context.ts";
import { MemoryExecutor } from "../work/memory_executor.ts";
import { giveUp } from "./recovery.ts";

let Durable: typeof DurableExecutor | undefined;

/** Gets ready to start the durable cell `id`. One of that id that is still stopping has to let go of the store first. */
export function prepareDurableCell(network: Network, id: string): Effect.Effect<void, CellInit> {
  const awaitPredecessor = Effect.callback<void>((resume) => {
    const predecessor = [...network.leaving].find((cell) => cell.id === id && network.durable.has(cell));
    if (predecessor === undefined) return resume(Effect.void);
    return Effect.sync(predecessor.onStopped(() => network.dispatcher.defer(() => resume(Effect.void))));
  });
  return Effect.andThen(loadDurableEngine(id), awaitPredecessor);
}

/** Loads the engine for the cell `id`. A program without a store does not pay for its import. */
function loadDurableEngine(id: string): Effect.Effect<void, CellInit> {
  return Effect.tryPromise({
    try: async () => {
      Durable ??= (await import("../durable/durable_executor.ts")).DurableExecutor;
    },
    catch: (error) => new CellInit(id, error),
  });
}

/** Gives a cell with options for I/O the executor for its present start. For a store, the engine must be loaded. */
export function startExecutor(cell: RunningCell, context: BaseContext): void {
  if (cell.settings.work!.store === undefined) return cell.adoptExecutor(new MemoryExecutor(cell, context));
  const { durable } = cell.network;
  const fail = (error: Error): void => {
    if (cell.mailbox.isOpen) giveUp(cell, error);
  };
  cell.adoptExecutor(new Durable!(cell, context, fail));
  durable.add(cell);
  cell.onStopped(() => durable.delete(cell));
}

/** Tells the durable cells of a network that a cell or a subscription was added. */
export function noteWiring({ durable }: Network): void {
  if (durable.size > 0) durable.forEach((cell) => cell.executor?.noteWiring());
}
