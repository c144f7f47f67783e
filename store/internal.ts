/**
 * INTERNAL: what the other folders of this package build on. The package does not export it.
 *
 * @module
 */
export * from "./batcher.ts";
export * from "./encoding/errors.ts";
export * from "./encoding/reasons.ts";
export * from "./encoding/values.ts";
export * from "./encoding/versioned.ts";
export * from "./environment.ts";
export * from "./records.ts";
export type * from "./changes.ts";
export {
  CANCELLED,
  type EventState,
  KEYED_STATES,
  MESSAGE,
  OPEN_STATES,
  RUN_NOW,
  STATES,
  TIMED_STATES,
} from "./event_states.ts";
export * from "./session.ts";
export * from "./shared_records.ts";
export { type Driver, storeOf, storeOption } from "./store.ts";
