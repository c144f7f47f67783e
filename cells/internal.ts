/**
 * INTERNAL: what workers, NATS, the test kit and the inspector build on. The package does not export it.
 *
 * @module
 */
export { ReplySlot } from "./api/reply_slot.ts";
export { keyFrom } from "./behaviors/base/callbacks.ts";
export type { RunningCell } from "./kernel/cell.ts";
export { RunningCellContext } from "./messaging/cell_context.ts";
export { FULL_WEIGHT } from "./kernel/dispatcher.ts";
export { type Acknowledger, Envelope, sceneOption } from "./api/event.ts";
export type { Offloaded } from "./kernel/cold_state.ts";
export { offload } from "./messaging/offload.ts";
export { OVERSHOOT } from "./kernel/mailbox.ts";
export type * from "./api/protocol.ts";
export { giveUp, recover } from "./lifecycle/recovery.ts";
export { RunningEnvironment } from "./environment/running_environment.ts";
export { cellServices } from "./kernel/services.ts";
export { type AnyBehavior, behaviorOption, cellSettings } from "./api/settings.ts";
export { cellSnapshot } from "./environment/snapshot.ts";
export { abandon } from "./lifecycle/stopping.ts";
export { closeSpan, openSpan } from "./kernel/tracing.ts";
