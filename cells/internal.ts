/**
 * INTERNAL: what workers, NATS, the test kit and the inspector build on. The package does not export it.
 *
 * @module
 */
export type { RunningCell } from "./cell.ts";
export { Contact } from "./contact.ts";
export { Envelope, type Ticket } from "./event.ts";
export type { HandedOff } from "./extras.ts";
export { handOff } from "./hand_off.ts";
export { Line } from "./line.ts";
export type * from "./protocol.ts";
export { recover } from "./recovery.ts";
export { Ring } from "./ring.ts";
export { RunningEnvironment } from "./running_environment.ts";
export { conform, schemaOption } from "./schema.ts";
export { type AnyBehavior, behaviorOption } from "./settings.ts";
