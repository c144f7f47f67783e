import * as Effect from "effect/Effect";
import { CellInit } from "../api/errors.ts";
import type { DurableExecutor } from "../durable/durable_executor.ts";
import type { RunningCell } from "../kernel/cell.ts";
import type { BaseContext } from "../messaging/base_context.ts";
import { MemoryExecutor } from "../work/memory_executor.ts";
import { giveUp } from "./recovery.ts";

let Durable: typeof DurableExecutor | undefined;

/** Loads the engine for the cell `id`. A program without a store does not pay for its import. */
export function loadDurableEngine(id: string): Effect.Effect<void, CellInit> {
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
