/**
 * INTERNAL: what workers, NATS, the test kit and the inspector build on. The package does not export it.
 *
 * @module
 */
export type { Due } from "./api/due.ts";
export { Attempt } from "./work/attempt.ts";
export { cellBehind } from "./work/following_context.ts";
export { MemoryExecutor } from "./work/memory_executor.ts";
export {
  behaviorAdapters,
  type BodyHost,
  isBuiltIn,
  isLibraryBehavior,
  keyedSpecOf,
  markLibraryBehavior,
  type ModuleBehavior,
  type Waiter,
} from "./api/builtin.ts";
export { ReplySlot } from "./api/reply_slot.ts";
export { keyFrom } from "./behaviors/base/callbacks.ts";
export { cellServices, closeSpan, openSpan, type RunningCell, warnOfUnrun } from "./kernel/cell.ts";
export { BaseContext, ForwardingContext, hasRoom, waitForRoom } from "./messaging/base_context.ts";
export { startTimer } from "./messaging/cell_timers.ts";
export { RunningCellContext } from "./messaging/cell_context.ts";
export { type Acknowledger, Envelope, sceneOption } from "./api/event.ts";
export type { Offloaded, Outage } from "./kernel/cold_state.ts";
export { offload } from "./messaging/offload.ts";
export { OVERSHOOT } from "./kernel/mailbox.ts";
export type * from "./api/protocol.ts";
export { giveUp, recover } from "./lifecycle/recovery.ts";
export { RunningEnvironment } from "./environment/running_environment.ts";
export { type AnyBehavior, type AnyContext, behaviorOption, cellSettings } from "./api/settings.ts";
export { getsOn, patienceWith } from "./environment/stalls.ts";
export { timedCellSnapshot } from "./environment/snapshot.ts";
export { abandon } from "./lifecycle/stopping.ts";
export { callTracer, endSpan } from "./kernel/tracing.ts";
export { PAYLOAD, placeOf } from "./api/stored_values.ts";
export { workflowFactory } from "./behaviors/workflow.ts";
