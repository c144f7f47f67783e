/**
 * INTERNAL: what workers, NATS, the test kit and the inspector build on. The package does not export it.
 *
 * @module
 */
export { Answerable } from "./answerable.ts";
export { keyFrom } from "./behaviors/callbacks.ts";
export type { RunningCell } from "./cell.ts";
export { Contact } from "./contact.ts";
export { FULL_WEIGHT } from "./dispatcher.ts";
export { Envelope, sceneOption, type Ticket } from "./event.ts";
export type { HandedOff } from "./extras.ts";
export { handOff } from "./hand_off.ts";
export { Line } from "./line.ts";
export { OVERSHOOT } from "./mailbox.ts";
export type * from "./protocol.ts";
export { giveUp, recover } from "./recovery.ts";
export { Ring } from "./ring.ts";
export { RunningEnvironment } from "./running_environment.ts";
export { cellServices } from "./services.ts";
export { type AnyBehavior, behaviorOption, cellSettings } from "./settings.ts";
export { cellSnapshot } from "./snapshot.ts";
export { abandon } from "./stopping.ts";
export { closeSpan, openSpan } from "./tracing.ts";
