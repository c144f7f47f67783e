import { Effect } from "../../loop/effect.ts";
import type { Store } from "../../store/mod.ts";
import { CellInit } from "../api/errors.ts";
import { volatileStores } from "../api/work_settings.ts";
import type { DurableExecutor } from "../durable/durable_executor.ts";
import type { RunningCell } from "../kernel/cell.ts";
import type { Network } from "../kernel/network.ts";
import type { BaseContext } from "../messaging/base_context.ts";
import { MemoryExecutor } from "../work/memory_executor.ts";
import { giveUp } from "./recovery.ts";

let Durable: typeof DurableExecutor | undefined;
let Workflow: typeof DurableExecutor | undefined;

/** The store of each network's workflows that were given none. */
const ownStores = new WeakMap<Network, Store>();

/**
 * Gets ready to start the durable cell `id`, and gives its store. One of that id that is still stopping has to let go
 * of the store first.
 */
export function prepareDurableCell(
  network: Network,
  id: string,
  given: Store | undefined,
  isWorkflow: boolean,
): Effect.Effect<Store, CellInit> {
  const awaitPredecessor = Effect.callback<void>((resume) => {
    const predecessor = [...network.leaving].find((cell) => cell.id === id && network.durable.has(cell));
    if (predecessor === undefined) return resume(Effect.void);
    return Effect.sync(predecessor.onStopped(() => network.dispatcher.defer(() => resume(Effect.void))));
  });
  // A program without a store does not pay for these imports.
  const load = async (): Promise<Store> => {
    Durable ??= (await import("../durable/durable_executor.ts")).DurableExecutor;
    if (isWorkflow) Workflow ??= (await import("../workflow/workflow_executor.ts")).WorkflowExecutor;
    if (given !== undefined) return given;
    const { memory } = await import("../../store/memory/mod.ts");
    const own = ownStores.get(network) ?? memory({ lease: "1000 weeks" }); // Nobody else has it.
    ownStores.set(network, own);
    volatileStores.add(own);
    return own;
  };
  return Effect.tap(Effect.tryPromise({ try: load, catch: (error) => new CellInit(id, error) }), awaitPredecessor);
}

/** Gives a cell with options for I/O the executor for its present start. For a store, the engine must be loaded. */
export function startExecutor(cell: RunningCell, context: BaseContext): void {
  const { store } = cell.settings.work!;
  if (store === undefined) return cell.adoptExecutor(new MemoryExecutor(cell, context));
  const { durable } = cell.network;
  const fail = (error: Error): void => {
    if (cell.mailbox.isOpen) giveUp(cell, error);
  };
  cell.adoptExecutor(new (store.workflow ? Workflow! : Durable!)(cell, context, fail));
  durable.add(cell);
  cell.onStopped(() => durable.delete(cell));
}

/** Tells the durable cells of a network that a cell or a subscription was added. */
export function noteWiring({ durable }: Network): void {
  if (durable.size > 0) durable.forEach((cell) => cell.executor?.noteWiring());
}
